package cli

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sleight-secrets/sleight/client"
)

func newSecretRotateCommand() *cobra.Command {
	cmd := secretCommand("rotate", "Publish a new value")
	cmd.Long = "Publish a new value, which every later call uses.\n\n" + valueHelp
	cmd.Aliases = []string{"publish"}
	source := takesValue(cmd)
	note := cmd.Flags().String("note", "", "`TEXT` kept with this version")
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		current, err := s.Secret(ctx, args[0])
		if err != nil {
			return err
		}
		value, err := source.read(ctx, s.printer, current.Key)
		if err != nil {
			return err
		}
		revision, err := s.Publish(ctx, current.ID, client.NewRevision{Value: value, Note: *note})
		if err != nil {
			return err
		}
		s.warn(revision.Warnings...)
		return s.done(revision, "Rotated %s: version %d is published", current.Key, revision.Version)
	})
	return cmd
}

func newSecretRollbackCommand() *cobra.Command {
	cmd := secretCommand("rollback", "Publish an earlier version again")
	cmd.Use, cmd.Args = "rollback KEY [VERSION]", arguments("KEY", "[VERSION]")
	cmd.Long = "Publish an earlier version again. Without VERSION, it is the one numbered just\nbelow the published one."
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		current, err := s.Secret(ctx, args[0])
		if err != nil {
			return err
		}
		version := strconv.Itoa(current.PublishedVersion - 1)
		if len(args) > 1 {
			version = strings.TrimPrefix(args[1], "v")
		} else if current.PublishedVersion == 1 {
			return fmt.Errorf("%[1]s is at version 1, so there is no earlier one; see 'sleight secret history %[1]s'", current.Key)
		}
		revision, err := s.Rollback(ctx, current.ID, version)
		if err != nil {
			return err
		}
		return s.done(revision, "Rolled %s back: version %d is published", current.Key, revision.Version)
	})
	return cmd
}

func newSecretHistoryCommand() *cobra.Command {
	cmd := secretCommand("history", "List a secret's versions, newest first")
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		current, err := s.Secret(ctx, args[0])
		if err != nil {
			return err
		}
		revisions, err := s.Revisions(ctx, current.ID)
		if err != nil {
			return err
		}
		return table[client.Revision]{
			header: []string{"VERSION", "TIER", "CREATED", "BY", "NOTE"},
			row: func(r client.Revision) []string {
				version := strconv.Itoa(r.Version)
				if r.ID == current.PublishedRevisionID {
					version += " (published)"
				}
				return []string{version, string(r.Sensitivity), localTime(r.CreatedAt), r.CreatedBy, r.Note}
			},
		}.print(s.printer, revisions)
	})
	return cmd
}
