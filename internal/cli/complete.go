package cli

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sleight-secrets/sleight/client"
)

// completionTimeout keeps a Tab key from hanging the shell.
const completionTimeout = 3 * time.Second

// lister asks the server for the names that can stand in an argument.
type lister func(context.Context, *client.Client) ([]string, error)

func namesOf[T any](list func(*client.Client, context.Context) ([]T, error), name func(T) string) lister {
	return func(ctx context.Context, c *client.Client) ([]string, error) {
		items, err := list(c, ctx)
		names := make([]string, len(items))
		for i, item := range items {
			names[i] = name(item)
		}
		return names, err
	}
}

func secretKeys() lister {
	return namesOf((*client.Client).Secrets, func(s client.Secret) string { return s.Key })
}

func agentIDs() lister {
	return namesOf((*client.Client).Agents, func(a client.Agent) string { return a.ID })
}

// callableTools lists an agent's own tools for its token, which may not read definitions.
func callableTools(ctx context.Context, c *client.Client) ([]string, error) {
	self, err := c.Self(ctx)
	if err != nil {
		return nil, err
	}
	if self.AgentID == "" {
		return namesOf((*client.Client).Tools, func(t client.Tool) string { return t.ID })(ctx, c)
	}
	offered := func(c *client.Client, ctx context.Context) ([]client.OfferedTool, error) {
		return c.OfferedTools(ctx, self.AgentID)
	}
	return namesOf(offered, func(t client.OfferedTool) string { return t.ID })(ctx, c)
}

// complete offers the names that list finds, and nothing when the server cannot be asked.
func (list lister) complete(cmd *cobra.Command, _ []string, prefix string) ([]string, cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	var matches []string
	if c, err := connectWithin(ctx, cmd, 0); err == nil {
		names, _ := list(ctx, c)
		for _, name := range names {
			if strings.HasPrefix(name, prefix) {
				matches = append(matches, name)
			}
		}
	}
	return matches, cobra.ShellCompDirectiveNoFileComp
}

// completeArgs completes each argument from the lister in its place.
func completeArgs(listers ...lister) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= len(listers) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return listers[len(args)].complete(cmd, args, prefix)
	}
}

func completeFlag(cmd *cobra.Command, flag string, complete cobra.CompletionFunc) {
	// It fails only for a flag that the command lacks, which any run would show.
	if err := cmd.RegisterFlagCompletionFunc(flag, complete); err != nil {
		panic(err)
	}
}

func oneOf[T ~string](choices ...T) cobra.CompletionFunc {
	return cobra.FixedCompletions(strings.Split(joined(choices), ", "), cobra.ShellCompDirectiveNoFileComp)
}

// addAgentFlags adds --agent and --step, with their completions.
func addAgentFlags(cmd *cobra.Command, agentUsage, stepUsage string) (agent, step *string) {
	agent, step = new(string), new(string)
	cmd.Flags().Var((*nonEmpty)(agent), "agent", agentUsage)
	cmd.Flags().Var((*nonEmpty)(step), "step", stepUsage)
	completeFlag(cmd, "agent", agentIDs().complete)
	completeFlag(cmd, "step", lister(func(ctx context.Context, c *client.Client) ([]string, error) {
		found, err := c.Agent(ctx, *agent)
		return stepIDs(found), err
	}).complete)
	return agent, step
}
