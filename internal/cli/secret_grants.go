package cli

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sleight-secrets/sleight/client"
)

func grantCommand(name, short string) *cobra.Command {
	return &cobra.Command{
		Use: name + " KEY AGENT", Short: short,
		Args: arguments("KEY", "AGENT"), ValidArgsFunction: completeArgs(secretKeys(), agentIDs()),
	}
}

func newSecretGrantCommand() *cobra.Command {
	cmd := grantCommand("grant", "Let an agent use a secret")
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		grant, err := s.Grant(ctx, args[0], args[1])
		if err != nil {
			return err
		}
		return s.done(grant, "Granted %s to %s", args[0], args[1])
	})
	return cmd
}

// revocation is what 'secret revoke' prints under --json.
type revocation struct {
	Secret  string `json:"secret"`
	AgentID string `json:"agentId"`
	Revoked bool   `json:"revoked"`
}

func newSecretRevokeCommand() *cobra.Command {
	cmd := grantCommand("revoke", "Take a secret away from an agent")
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		key, agent := args[0], args[1]
		// The server answers the same for a mistyped agent, which must not read as "revoked".
		grants, err := s.Grants(ctx, key)
		if err != nil {
			return err
		}
		if err := s.Revoke(ctx, key, agent); err != nil {
			return err
		}
		if !slices.ContainsFunc(grants, func(g client.Grant) bool { return g.AgentID == agent }) {
			return s.done(revocation{Secret: key, AgentID: agent}, "Nothing to revoke: that agent had no grant. 'sleight secret grants %s' lists who has", key)
		}
		return s.done(revocation{Secret: key, AgentID: agent, Revoked: true}, "Revoked %s from %s", key, agent)
	})
	return cmd
}

func newSecretGrantsCommand() *cobra.Command {
	cmd := secretCommand("grants", "List the agents that may use a secret")
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		grants, err := s.Grants(ctx, args[0])
		if err != nil {
			return err
		}
		return table[client.Grant]{
			header: []string{"AGENT", "GRANTED", "BY"},
			row:    func(g client.Grant) []string { return []string{g.AgentID, localTime(g.CreatedAt), g.CreatedBy} },
			empty:  "No agent may use it. Grant it with 'sleight secret grant " + args[0] + " AGENT'.",
		}.print(s.printer, grants)
	})
	return cmd
}

func addGrantFlag(cmd *cobra.Command) *[]string {
	agents := cmd.Flags().StringSlice("grant", nil, "also grant to this `AGENT`; repeatable")
	completeFlag(cmd, "grant", agentIDs().complete)
	return agents
}

// checkAgents finds a mistyped --grant before anything is stored.
func (s *session) checkAgents(ctx context.Context, agents []string) error {
	if slices.Contains(agents, "") {
		return usagef("--grant names an empty agent")
	}
	for _, agent := range agents {
		if _, err := s.Agent(ctx, agent); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) grantAll(ctx context.Context, key string, agents []string) error {
	for _, agent := range agents {
		if _, err := s.Grant(ctx, key, agent); err != nil {
			return err
		}
	}
	return nil
}
