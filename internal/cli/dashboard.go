package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"
)

func newDashboardCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "dashboard",
		Short: "Print a one-time link that signs you in to the dashboard",
		Long: `Print a link that signs a browser in to the dashboard with this token's role.
It works once, within two minutes, and does not hold the token.`,
		Example:           `  open "$(sleight dashboard)"`,
		Aliases:           []string{"ui"},
		Args:              arguments(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: remote(func(ctx context.Context, s *session, _ []string) error {
			link, err := s.CreateDashboardLink(ctx)
			if err != nil {
				return err
			}
			answer := struct {
				URL       string `json:"url"`
				ExpiresAt int64  `json:"expiresAt"`
			}{s.Addr + string(link.Path), link.ExpiresAt}
			if !s.json {
				s.remark("Open this link in a browser. It works once, until %s.", time.UnixMilli(link.ExpiresAt).Format(time.TimeOnly))
			}
			return s.done(answer, "%s", answer.URL)
		}),
	}
}
