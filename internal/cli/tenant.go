package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/sleight-secrets/sleight/client"
)

func newTenantCommand() *cobra.Command {
	cmd := group("tenant", "Create, list and delete tenants, with the owner's token",
		newTenantCreateCommand(), newTenantListCommand(), newTenantDeleteCommand())
	cmd.Aliases = []string{"tenants"}
	return cmd
}

func tenantIDs() lister {
	return namesOf((*client.Client).Tenants, func(t client.Tenant) string { return t.ID })
}

func newTenantCreateCommand() *cobra.Command {
	return &cobra.Command{
		Use: "create ID", Short: "Create a tenant with keys of its own", Args: arguments("ID"), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: remote(func(ctx context.Context, s *session, args []string) error {
			tenant, err := s.CreateTenant(ctx, args[0])
			if err != nil {
				return err
			}
			return s.done(tenant, "Created the tenant %[1]s. 'sleight token create --tenant %[1]s --role admin' gives it an admin", tenant.ID)
		}),
	}
}

func newTenantListCommand() *cobra.Command {
	cmd := listCommand("List the tenants")
	cmd.RunE = remote(func(ctx context.Context, s *session, _ []string) error {
		return table[client.Tenant]{
			header: []string{"ID", "CREATED"},
			row:    func(t client.Tenant) []string { return []string{t.ID, localTime(t.CreatedAt)} },
		}.fetch(ctx, s.printer, s.Tenants)
	})
	return cmd
}

func newTenantDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "delete ID", Short: "Destroy a tenant, its keys and all that it holds",
		Args: arguments("ID"), ValidArgsFunction: completeArgs(tenantIDs()),
	}
	yes := addYesFlag(cmd)
	cmd.RunE = remote(func(ctx context.Context, s *session, args []string) error {
		if err := s.confirm(*yes, "this destroys the tenant's secrets, definitions, tokens and audit events for good", args[0]); err != nil {
			return err
		}
		if err := s.DeleteTenant(ctx, args[0]); err != nil {
			return err
		}
		return s.done(removed(args[0]), "Deleted the tenant %s", args[0])
	})
	return cmd
}
