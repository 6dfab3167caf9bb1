package doctor

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/base/shell"
	"github.com/sleight-secrets/sleight/internal/state/store"
	"github.com/sleight-secrets/sleight/internal/text/service"
)

// holding names an agent's grant of a key.
type holding struct{ key, agent string }

// tenant is all of a tenant's definitions, and no ciphertext.
type tenant struct {
	id string
	// secrets is by key.
	secrets map[string]*client.Secret
	// deleted has, by key, the id of the secret that was deleted last.
	deleted map[string]string
	// holders is the agents that are granted each key, sorted.
	holders map[string][]string
	// expired is when each grant that has ended did so.
	expired      map[holding]store.Expiry
	agents       map[string]client.Agent
	tools        map[string]client.Tool
	integrations map[string]client.Integration
	rules        map[string]client.Rule
	// services is the tenant's own, by id.
	services []client.Service
	// toolChanged is when each tool or its integration was last put.
	toolChanged map[string]int64
}

func load(ctx context.Context, db *store.DB, id string) (*tenant, error) {
	whole := paging.Request{}
	live, liveErr := db.Secrets(ctx, id, store.SecretFilter{}, whole)
	gone, goneErr := db.Secrets(ctx, id, store.SecretFilter{Deleted: true}, whole)
	holdings, holdingsErr := db.Holdings(ctx, id)
	agents, agentsErr := store.Agents().List(ctx, db.Reader, id, whole)
	tools, toolsErr := store.Tools().List(ctx, db.Reader, id, whole)
	integrations, integrationsErr := store.Integrations().List(ctx, db.Reader, id, whole)
	services, servicesErr := store.Services().List(ctx, db.Reader, id, whole)
	rules, rulesErr := store.Rules().All(ctx, db.Reader, id)
	if err := errors.Join(rulesErr, servicesErr, liveErr, goneErr, holdingsErr, agentsErr, toolsErr, integrationsErr); err != nil {
		return nil, err
	}
	t := &tenant{
		id: id, secrets: map[string]*client.Secret{}, deleted: map[string]string{}, holders: map[string][]string{},
		agents: map[string]client.Agent{}, tools: map[string]client.Tool{}, integrations: map[string]client.Integration{},
		rules: map[string]client.Rule{}, services: services.Items, toolChanged: map[string]int64{}, expired: map[holding]store.Expiry{},
	}
	keys := map[string]string{}
	for i, s := range live.Items {
		live.Items[i].Description = "" // no check reads it, and the tenant is cached
		t.secrets[s.Key], keys[s.ID] = &live.Items[i], s.Key
	}
	slices.SortFunc(gone.Items, func(a, b client.Secret) int { return cmp.Compare(a.DeletedAt, b.DeletedAt) })
	for _, s := range gone.Items {
		t.deleted[s.Key] = s.ID
	}
	for _, h := range holdings {
		if key, ok := keys[h.SecretID]; ok && h.Expiry.Passed() {
			t.expired[holding{key, h.AgentID}] = h.Expiry
		} else if ok {
			t.grant(key, h.AgentID)
		}
	}
	t.put(client.Manifest{Agents: agents.Items, Tools: tools.Items, Integrations: integrations.Items, Rules: rules})
	return t, nil
}

// put takes definitions in the form in which they are stored.
func (t *tenant) put(m client.Manifest) {
	for _, s := range m.Services {
		i, found := slices.BinarySearchFunc(t.services, s.ID, func(own client.Service, id string) int { return cmp.Compare(own.ID, id) })
		if found {
			t.services = slices.Delete(t.services, i, i+1)
		}
		t.services = slices.Insert(t.services, i, service.WithDefaults(s))
	}
	for _, integration := range m.Integrations {
		t.integrations[integration.ID] = integration
	}
	for _, tool := range m.Tools {
		t.tools[tool.ID], t.toolChanged[tool.ID] = tool, max(tool.ModifiedAt, t.integrations[tool.Integration].ModifiedAt)
	}
	for _, agent := range m.Agents {
		t.agents[agent.ID] = agent
	}
	for _, rule := range m.Rules {
		t.rules[rule.ID] = rule
	}
	for _, grant := range m.Grants {
		if t.expired[holding{grant.Secret, grant.Agent}] == 0 {
			t.grant(grant.Secret, grant.Agent)
		}
	}
}

func (t *tenant) grant(key, agent string) {
	if i, found := slices.BinarySearch(t.holders[key], agent); !found {
		t.holders[key] = slices.Insert(t.holders[key], i, agent)
	}
}

func (t *tenant) granted(key, agent string) bool {
	_, found := slices.BinarySearch(t.holders[key], agent)
	return found
}

// size is rough, in bytes.
func (t *tenant) size() int {
	size := 1024 + 160*(len(t.deleted)+len(t.expired)+len(t.toolChanged))
	for key, s := range t.secrets {
		size += 600 + 64*len(s.Hosts) + 32*len(t.holders[key])
	}
	for _, agent := range t.agents {
		size += 256 + len(agent.Description) + 48*len(agent.Tools)
		for _, step := range agent.Steps {
			size += 96 + 48*len(step.AllowedSecrets.Keys())
		}
	}
	return size
}

func (t *tenant) command(words ...string) string { return shell.Sleight(t.id, words...) }

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
