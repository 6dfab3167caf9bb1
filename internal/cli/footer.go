package cli

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"
)

func newFooterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "footer --agent AGENT --step STEP",
		Short:             "Print the list of placeholders for the end of a step's system prompt",
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	agent, step := addAgentFlags(cmd, "the `AGENT`; its own token need not name it", "the `STEP`; a step token need not name it")
	cmd.RunE = remote(func(ctx context.Context, s *session, _ []string) error {
		self, err := s.Self(ctx)
		if err != nil {
			return err
		}
		agent, step := cmp.Or(*agent, self.AgentID), cmp.Or(*step, self.Step)
		if agent == "" || step == "" {
			return usagef("pass --agent AGENT and --step STEP")
		}
		footer, err := s.Footer(ctx, agent, step)
		if err != nil {
			return err
		}
		if s.json {
			return s.printJSON(map[string]string{"footer": footer})
		}
		if footer == "" {
			s.remark("The footer is empty: it lists only keys that are both granted and in the step's allowedSecrets.")
		}
		return s.printText(footer)
	})
	return cmd
}
