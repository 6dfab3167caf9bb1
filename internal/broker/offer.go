package broker

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/paging"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/store"
)

// Footer is the text for the end of a step's system prompt: the keys of its
// allowlist that would resolve. It is empty if there are none, or no allowlist.
func (b *Broker) Footer(ctx context.Context, caller access.Caller, agentID, step string) (string, error) {
	s, err := b.stepScope(ctx, caller, agentID, step)
	if err != nil {
		return "", err
	}
	keys := s.allowlist.Keys()
	slices.Sort(keys)
	var lines strings.Builder
	for _, key := range slices.Compact(keys) {
		loaded, err := s.secret(ctx, agentID, secret.Key(key))
		if err != nil {
			return "", err
		}
		if checkAccess(loaded, s.allowlist) == "" {
			lines.WriteString(footerLine(loaded.Secret))
		}
	}
	if lines.Len() == 0 {
		return "", nil
	}
	return "<available_secrets>\n" + lines.String() + "</available_secrets>\n", nil
}

// stepScope is the scope of a request that reads about a step, and makes no call.
func (b *Broker) stepScope(ctx context.Context, caller access.Caller, agentID, step string) (*scope, error) {
	s, err := b.scopeOf(ctx, caller, agentID)
	if err != nil {
		return nil, err
	}
	reason, err := s.selectStep(step)
	if reason == ReasonUnknownStep {
		err = problem.New(client.CodeNotFound, "%s", problem.From(err).Detail)
	}
	return s, err
}

// UsableSecrets lists grant ∩ allowlist, by key.
func (b *Broker) UsableSecrets(ctx context.Context, caller access.Caller, agentID, step string, page paging.Request) (paging.Page[client.UsableSecret], error) {
	none := paging.Page[client.UsableSecret]{}
	s, err := b.stepScope(ctx, caller, agentID, step)
	if err != nil {
		return none, err
	}
	granted, err := b.parts.DB.GrantedSecrets(ctx, s.tenant, agentID)
	if err != nil {
		return none, err
	}
	// The database's order depends on its collation, and paging compares bytes.
	slices.SortFunc(granted, func(a, b client.Secret) int { return strings.Compare(a.Key, b.Key) })
	usable := []client.UsableSecret{}
	for _, found := range granted {
		if found.Key > page.After && s.allowlist.Allows(found.Key) {
			usable = append(usable, client.UsableSecret{Key: found.Key, Description: found.Description, Hosts: found.Hosts, Placements: found.Placements})
		}
	}
	return paging.Cut(page, usable, func(u client.UsableSecret) string { return u.Key }), nil
}

// footerLine keeps a description to one line that holds no tag and no placeholder.
func footerLine(s client.Secret) string {
	words := strings.FieldsFunc(s.Description, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	line := "- " + secret.Key(s.Key).Placeholder()
	if len(words) > 0 {
		line += ": " + strings.NewReplacer("<", "&lt;", ">", "&gt;", "{", "(", "}", ")").Replace(strings.Join(words, " "))
	}
	return line + "\n"
}

// OfferedTools lists the tools that an agent may call, by id.
func (b *Broker) OfferedTools(ctx context.Context, caller access.Caller, agentID string, page paging.Request) (paging.Page[client.OfferedTool], error) {
	none := paging.Page[client.OfferedTool]{}
	s, err := b.scopeOf(ctx, caller, agentID)
	if err != nil {
		return none, err
	}
	if _, err := s.selectStep(""); err != nil {
		return none, err
	}
	all, err := store.Tools().List(ctx, b.parts.DB.Reader, s.tenant, paging.Request{After: page.After})
	if err != nil {
		return none, err
	}
	offered := []client.OfferedTool{}
	for _, definition := range all.Items {
		if !s.agent.MayCall(definition.ID) || len(offered) == page.Limit() {
			continue
		}
		loaded, err := s.tool(ctx, definition.ID)
		if err != nil && !problem.Is(err, client.CodeToolUnavailable) {
			return none, err
		}
		if loaded != nil {
			offered = append(offered, client.OfferedTool{
				ID: definition.ID, Kind: definition.Kind, Description: definition.Description,
				InputSchema: loaded.program.Input.Schema, OutputSchema: definition.OutputSchema,
			})
		}
	}
	return paging.Cut(page, offered, func(t client.OfferedTool) string { return t.ID }), nil
}
