package cli

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sleight-secrets/sleight/client"
)

// removal is what a command that deletes something prints under --json.
type removal struct {
	ID      string `json:"id"`
	Deleted bool   `json:"deleted"`
}

func removed(id string) removal { return removal{ID: id, Deleted: true} }

func newSecretDeleteCommand() *cobra.Command {
	cmd := secretCommand("delete", "Stop a secret from resolving; restore undoes it")
	cmd.Aliases = []string{"rm"}
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		found, err := s.Secret(ctx, args[0])
		if err != nil {
			return err
		}
		if err := s.DeleteSecret(ctx, found.ID); err != nil {
			return err
		}
		return s.done(removed(found.ID), "Deleted %[1]s. 'sleight secret restore %[1]s' undoes it", found.Key)
	})
	return cmd
}

func deletedSecretCommand(name, short string) *cobra.Command {
	cmd := secretCommand(name, short)
	cmd.ValidArgsFunction = completeArgs(namesOf((*client.Client).DeletedSecrets, func(s client.Secret) string { return s.Key }))
	return cmd
}

func newSecretRestoreCommand() *cobra.Command {
	cmd := deletedSecretCommand("restore", "Undo a delete")
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		found, err := s.findDeleted(ctx, args[0])
		if err != nil {
			return err
		}
		restored, err := s.RestoreSecret(ctx, found.ID)
		if err != nil {
			return err
		}
		return s.done(restored, "Restored %s at version %d, with %s", restored.Key, restored.PublishedVersion, counted(restored.GrantCount, "grant"))
	})
	return cmd
}

func newSecretPurgeCommand() *cobra.Command {
	cmd := deletedSecretCommand("purge", "Destroy a deleted secret's values for good")
	yes := addYesFlag(cmd)
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		found, err := s.findDeleted(ctx, args[0])
		if err != nil {
			return err
		}
		if err := s.confirm(*yes, "this destroys every version of "+found.Key+" for good", found.Key); err != nil {
			return err
		}
		if err := s.PurgeSecret(ctx, found.ID); err != nil {
			return err
		}
		return s.done(removed(found.ID), "Purged %s", found.Key)
	})
	return cmd
}

// findDeleted takes an id, or a key that only one deleted secret has.
func (s *session) findDeleted(ctx context.Context, name string) (client.Secret, error) {
	deleted, err := s.DeletedSecrets(ctx)
	if err != nil {
		return client.Secret{}, err
	}
	switch found := slices.DeleteFunc(deleted, func(d client.Secret) bool { return d.ID != name && d.Key != name }); len(found) {
	case 0:
		return client.Secret{}, errors.New("no deleted secret has that key or id; see 'sleight secret list --deleted'")
	case 1:
		return found[0], nil
	default:
		return client.Secret{}, errors.New("several deleted secrets have that key; pass an id from 'sleight secret list --deleted'")
	}
}
