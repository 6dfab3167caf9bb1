package tokens

import (
	"cmp"
	"context"
	"crypto/rand"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/validate"
	"github.com/sleight-secrets/sleight/internal/state/audit"
	"github.com/sleight-secrets/sleight/internal/state/store"
)

const (
	maxNameSize   = 256
	maxTTLSeconds = 10 * 365 * 24 * 60 * 60
	// mintedTTLSeconds ends the step tokens that an orchestrator mints and forgets.
	mintedTTLSeconds = 24 * 60 * 60
	// expiredTokensStay is how long an expired token is listed, and refused as expired.
	expiredTokensStay = 24 * time.Hour
)

// Create makes an admin, approver or viewer token.
func (m *Manager) Create(ctx context.Context, caller access.Caller, request client.NewToken) (token client.Token, err error) {
	err = m.log.Change(ctx, caller, access.Manage(), func(ctx context.Context, change *audit.Change) error {
		if request.Role != client.RoleAdmin && request.Role != client.RoleApprover && request.Role != client.RoleViewer {
			return problem.Invalid(`role is "admin", "approver" or "viewer"; an agent's tokens come from POST /agents/{agent}/tokens`)
		}
		if request.Name == "" {
			return problem.Invalid("name is required: it stands for the token in the audit log")
		}
		token, err = issue(ctx, change, store.Token{Token: client.Token{Name: request.Name, Role: request.Role}}, request.TTLSeconds)
		return err
	})
	return token, err
}

// CreateForAgent makes an agent token, or a step token. One that an agent mints
// is a step token, and ends no later than the token that minted it.
func (m *Manager) CreateForAgent(ctx context.Context, caller access.Caller, agentID string, request client.NewAgentToken) (token client.Token, err error) {
	err = m.log.Change(ctx, caller, access.Mint(), func(ctx context.Context, change *audit.Change) error {
		if err := caller.RequireAgent(agentID); err != nil {
			return err
		}
		row := store.Token{Token: client.Token{Name: cmp.Or(request.Name, agentID), Role: client.RoleAgent, AgentID: agentID, Step: request.Step}}
		if caller.Token.Role == client.RoleAgent {
			if request.Step == "" {
				return problem.New(client.CodeForbidden, "an agent token mints only step tokens; name a step")
			}
			row.ParentID, request.TTLSeconds = caller.Token.ID, cmp.Or(request.TTLSeconds, new(int64(mintedTTLSeconds)))
		}
		agent, err := store.Agents().Get(ctx, change.Reader, caller.Tenant, agentID)
		if store.Missing(err) {
			return problem.New(client.CodeNotFound, "there is no such agent; list them with `sleight agent list`")
		} else if err != nil {
			return err
		}
		if request.Step != "" {
			if _, ok := agent.Step(request.Step); !ok {
				return problem.New(client.CodeNotFound, "agent %s has no such step; see its steps with `sleight agent show %[1]s`", agent.ID)
			}
			row.Role = client.RoleStep
		}
		token, err = issue(ctx, change, row, request.TTLSeconds)
		return err
	})
	return token, err
}

func issue(ctx context.Context, change *audit.Change, row store.Token, ttlSeconds *int64) (client.Token, error) {
	err := validate.Text("name", row.Name, maxNameSize)
	if err != nil {
		return client.Token{}, err
	}
	row.Tenant, row.CreatedBy, row.CreatedAt = change.Caller.Tenant, change.Caller.Actor(), change.Now
	if ttlSeconds != nil {
		if row.ExpiresAt, err = expiry(ctx, change, row, *ttlSeconds); err != nil {
			return client.Token{}, err
		}
	}
	if err := change.DeleteExpiredTokens(ctx, row.Tenant, change.Now-expiredTokensStay.Milliseconds()); err != nil {
		return client.Token{}, err
	}
	token, err := insert(ctx, change.Tx, row)
	change.Additive = true
	change.Record(tokenEvent("token.create", token))
	return token, err
}

// expiry is ttlSeconds from now, or the expiry of the token's parent if that is sooner.
func expiry(ctx context.Context, change *audit.Change, row store.Token, ttlSeconds int64) (int64, error) {
	if ttlSeconds < 1 || ttlSeconds > maxTTLSeconds {
		return 0, problem.Invalid("ttlSeconds is from 1 to %d (ten years)", maxTTLSeconds)
	}
	expiresAt := change.Now + ttlSeconds*1000
	if row.ParentID == "" {
		return expiresAt, nil
	}
	parent, err := change.Token(ctx, row.Tenant, row.ParentID)
	if store.Missing(err) {
		return 0, problem.New(client.CodeUnauthenticated, "the token has been revoked; get a new one")
	}
	return min(expiresAt, cmp.Or(parent.ExpiresAt, expiresAt)), err
}

func insert(ctx context.Context, tx *store.Tx, row store.Token) (client.Token, error) {
	// Version 7 ids sort by age, and so does the list.
	id, err := uuid.NewV7()
	if err != nil {
		return client.Token{}, err
	}
	row.ID = id.String()
	text := client.Plaintext(TokenPrefix + strings.ToLower(rand.Text()+rand.Text()))
	hash := hashToken(text)
	err = tx.InsertToken(ctx, row, hash[:])
	row.Token.Token = text
	return row.Token, err
}

func tokenEvent(action string, token client.Token) client.Event {
	return client.Event{Action: action, Target: token.ID, AgentID: token.AgentID, Step: token.Step, ExpiresAt: token.ExpiresAt}
}

// IssueOwner makes the owner's token, and ends any earlier one. Only the holder
// of the master key may come here.
func (m *Manager) IssueOwner(ctx context.Context, tx *store.Tx) (client.Token, error) {
	system := access.System(access.Instance)
	if _, err := tx.LockTenant(ctx, system.Tenant); err != nil {
		return client.Token{}, err
	}
	if err := tx.DeleteTokens(ctx, system.Tenant); err != nil {
		return client.Token{}, err
	}
	owner := client.Token{Tenant: system.Tenant, Name: "owner", Role: client.RoleOwner, CreatedBy: system.Actor(), CreatedAt: time.Now().UnixMilli()}
	token, err := insert(ctx, tx, store.Token{Token: owner})
	if err != nil {
		return client.Token{}, err
	}
	event := audit.Stamped(system, tokenEvent("token.create", token))
	event.Outcome = client.OutcomeAllowed
	return token, m.log.Append(ctx, tx, system.Tenant, event)
}

// List lists a tenant's tokens, oldest first, or with agentID just that agent's.
func (m *Manager) List(ctx context.Context, caller access.Caller, agentID string, page paging.Request) (paging.Page[client.Token], error) {
	if err := caller.Require(access.View()); err != nil {
		return paging.Page[client.Token]{}, err
	}
	return m.db.Tokens(ctx, caller.Tenant, agentID, page)
}

// Renew makes a token expire ttlSeconds from now. Reviving an agent's expired token
// gives the caller no new right, since it could make that agent another.
func (m *Manager) Renew(ctx context.Context, caller access.Caller, id string, renewal client.Renewal) (token client.Token, err error) {
	err = m.changeToken(ctx, caller, id, func(ctx context.Context, change *audit.Change, row store.Token) error {
		if expired(row.Token, change.Now) && (!renewal.Revive || row.AgentID == "") {
			return problem.New(client.CodeConflict, "the token has already expired; create a new one")
		}
		if row.ExpiresAt, err = expiry(ctx, change, row, renewal.TTLSeconds); err != nil {
			return err
		}
		token = row.Token
		change.Record(tokenEvent("token.renew", token))
		return change.SetTokenExpiry(ctx, row.ID, row.ExpiresAt)
	})
	return token, err
}

// Revoke ends a token, and those that it minted.
func (m *Manager) Revoke(ctx context.Context, caller access.Caller, id string) error {
	return m.changeToken(ctx, caller, id, func(ctx context.Context, change *audit.Change, row store.Token) error {
		change.Record(tokenEvent("token.revoke", row.Token))
		return change.DeleteToken(ctx, row.ID)
	})
}

// changeToken lets an admin change any of the tenant's tokens, and an agent those that it minted.
func (m *Manager) changeToken(ctx context.Context, caller access.Caller, id string, fn func(context.Context, *audit.Change, store.Token) error) error {
	return m.log.Change(ctx, caller, access.Mint(), func(ctx context.Context, change *audit.Change) error {
		row, err := change.Token(ctx, caller.Tenant, id)
		switch {
		case err != nil && !store.Missing(err):
			return err
		case !caller.May(access.Manage()) && row.ParentID != caller.Token.ID:
			return problem.New(client.CodeForbidden, "an agent token changes only the step tokens that it minted; use an admin token")
		case err != nil:
			return problem.New(client.CodeNotFound, "there is no such token; list their ids with `sleight token list`")
		}
		return fn(ctx, change, row)
	})
}

// Get describes one of a tenant's tokens.
func (m *Manager) Get(ctx context.Context, caller access.Caller, id string) (client.Token, error) {
	if err := caller.Require(access.View()); err != nil {
		return client.Token{}, err
	}
	row, err := m.db.Token(ctx, caller.Tenant, id)
	if store.Missing(err) {
		err = problem.New(client.CodeNotFound, "there is no such token; list their ids with `sleight token list`")
	}
	return row.Token, err
}
