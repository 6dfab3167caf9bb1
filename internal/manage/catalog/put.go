package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/validate"
	"github.com/sleight-secrets/sleight/internal/manage/services"
	"github.com/sleight-secrets/sleight/internal/state/audit"
	"github.com/sleight-secrets/sleight/internal/state/store"
)

// Put creates or replaces the definition with an id, and returns it as it is stored.
func (s Shelf[T]) Put(ctx context.Context, caller access.Caller, id string, definition T) (T, error) {
	err := s.catalog.log.Change(ctx, caller, access.Manage(), func(ctx context.Context, change *audit.Change) error {
		own := s.header(&definition).id
		if *own != "" && *own != id {
			return problem.Invalid("id differs from the one in the path; leave it out")
		}
		*own = id
		if _, err := s.put(ctx, change, &definition); err != nil || s.verify == nil {
			return err
		}
		return s.verify(ctx, change, id)
	})
	if err != nil {
		// What was refused may still hold a credential.
		var none T
		return none, err
	}
	return definition, nil
}

func (s Shelf[T]) put(ctx context.Context, change *audit.Change, definition *T) (client.Effect, error) {
	h := s.header(definition)
	if err := cmp.Or(validate.ID("id", *h.id), validate.Text("description", *h.description, maxDescriptionSize)); err != nil {
		return "", err
	}
	var old *T
	effect := client.EffectCreated
	*h.createdAt = change.Now
	if stored, err := s.table.Get(ctx, change.Reader, change.Caller.Tenant, *h.id); err == nil {
		old, effect = &stored, client.EffectUpdated
		*h.createdAt, *h.modifiedAt = *s.header(old).createdAt, *s.header(old).modifiedAt
	} else if !store.Missing(err) {
		return "", err
	}
	storedCredential, err := s.prepare(ctx, change, definition, old)
	if err != nil {
		return "", err
	}
	if !storedCredential && sameJSON(old, definition) {
		return client.EffectUnchanged, nil
	}
	*h.modifiedAt = change.Now
	change.Record(s.event("put", *h.id))
	return effect, s.table.Put(ctx, change.Tx, change.Caller.Tenant, *definition)
}

var errDryRun = errors.New("a dry run is rolled back")

// Apply puts a manifest in one transaction. It leaves the manifest's definitions
// in their stored form, which has no literal credential.
func (c *Catalog) Apply(ctx context.Context, caller access.Caller, manifest client.Manifest) ([]client.Change, error) {
	changes := []client.Change{}
	err := c.log.Change(ctx, caller, access.Manage(), func(ctx context.Context, change *audit.Change) error {
		size := len(manifest.Services) + len(manifest.Integrations) + len(manifest.Tools) + len(manifest.Agents) +
			len(manifest.Secrets) + len(manifest.Grants) + len(manifest.Rules)
		if err := validate.Count("the manifest", size, maxListLength); err != nil {
			return err
		}
		for _, step := range []func() error{
			func() error { return services.PutAll(ctx, change, manifest.Services, &changes) },
			func() error { return c.Integrations.putAll(ctx, change, manifest.Integrations, &changes) },
			func() error { return c.Tools.putAll(ctx, change, manifest.Tools, &changes) },
			func() error { return c.Agents.putAll(ctx, change, manifest.Agents, &changes) },
			func() error { return updateSecrets(ctx, change, manifest.Secrets, &changes) },
			func() error { return grantAll(ctx, change, manifest.Grants, &changes) },
			func() error { return c.Rules.putAll(ctx, change, manifest.Rules, &changes) },
		} {
			if err := step(); err != nil {
				return err
			}
		}
		for _, integration := range manifest.Integrations {
			if err := c.verifyBoundTools(ctx, change, integration.ID); err != nil {
				return problem.In("integration "+integration.ID, err)
			}
		}
		if manifest.DryRun {
			return errDryRun
		}
		return nil
	})
	if err != nil && !errors.Is(err, errDryRun) {
		return nil, err
	}
	return changes, nil
}

func (s Shelf[T]) putAll(ctx context.Context, change *audit.Change, definitions []T, changes *[]client.Change) error {
	seen := map[string]bool{}
	for i, definition := range definitions {
		id := *s.header(&definition).id
		name := fmt.Sprintf("%s number %d", s.noun, i+1)
		if validate.IsID(id) {
			name = s.noun + " " + id
		}
		if seen[id] {
			return problem.Invalid("%s is defined twice; keep one", name)
		}
		seen[id] = true
		effect, err := s.put(ctx, change, &definition)
		if err != nil {
			return problem.In(name, err)
		}
		definitions[i] = definition
		line := client.Change{Kind: s.noun, ID: id, Effect: effect}
		if s.warn != nil {
			line.Warning = s.warn(ctx, change, definition)
		}
		*changes = append(*changes, line)
	}
	return nil
}
