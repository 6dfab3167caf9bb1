package store

import (
	"context"
	"database/sql"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/paging"
)

// Token is a token's row. Its text is not stored.
type Token struct {
	client.Token
	// ParentID is the token that this one ends with, if any.
	ParentID string
}

const selectTokens = `SELECT id, tenant, name, role, coalesce(agent_id, ''), step, coalesce(parent_id, ''), created_by, created_at, expires_at FROM tokens`

func scanToken(rows *sql.Rows, t *Token) error {
	return rows.Scan(&t.ID, &t.Tenant, &t.Name, &t.Role, &t.AgentID, &t.Step, &t.ParentID, &t.CreatedBy, &t.CreatedAt, &t.ExpiresAt)
}

// TokenByHash finds a token of any tenant by the hash of its text.
func (r Reader) TokenByHash(ctx context.Context, hash []byte) (Token, error) {
	return one(ctx, r, scanToken, selectTokens+` WHERE hash = $1`, hash)
}

// Token reads one of a tenant's tokens.
func (r Reader) Token(ctx context.Context, tenant, id string) (Token, error) {
	return one(ctx, r, scanToken, selectTokens+` WHERE tenant = $1 AND id = $2`, tenant, id)
}

// Tokens lists a tenant's tokens by id, or with agentID just that agent's.
func (r Reader) Tokens(ctx context.Context, tenant, agentID string, page paging.Request) (paging.Page[client.Token], error) {
	scan := func(rows *sql.Rows, t *client.Token) error {
		var row Token
		err := scanToken(rows, &row)
		*t = row.Token
		return err
	}
	var where conditions
	where.add("tenant = ? AND id > ?", tenant, page.After)
	if agentID != "" {
		where.add("agent_id = ?", agentID)
	}
	query := selectTokens + where.sql("id", page.Limit())
	tokens, err := all(ctx, r, scan, query, where.args...)
	return paging.Cut(page, tokens, func(t client.Token) string { return t.ID }), err
}

// InsertToken adds a token.
func (tx *Tx) InsertToken(ctx context.Context, t Token, hash []byte) error {
	return tx.run(ctx, `INSERT INTO tokens (id, hash, tenant, name, role, agent_id, step, parent_id, created_by, created_at, expires_at)
		VALUES ($1, $2, $3, $4, $5, nullif($6, ''), $7, nullif($8, ''), $9, $10, $11)`,
		t.ID, hash, t.Tenant, t.Name, t.Role, t.AgentID, t.Step, t.ParentID, t.CreatedBy, t.CreatedAt, t.ExpiresAt)
}

// SetTokenExpiry moves a token's expiry. Those that it minted end no later.
func (tx *Tx) SetTokenExpiry(ctx context.Context, id string, expiresAt int64) error {
	return tx.run(ctx, `UPDATE tokens SET expires_at = $1 WHERE id = $2 OR (parent_id = $2 AND (expires_at = 0 OR expires_at > $1))`, expiresAt, id)
}

// DeleteToken removes a token and those that it minted.
func (tx *Tx) DeleteToken(ctx context.Context, id string) error {
	return tx.run(ctx, `DELETE FROM tokens WHERE id = $1`, id)
}

// DeleteTokens removes all of a tenant's tokens.
func (tx *Tx) DeleteTokens(ctx context.Context, tenant string) error {
	return tx.run(ctx, `DELETE FROM tokens WHERE tenant = $1`, tenant)
}

// DeleteExpiredTokens removes a tenant's tokens that expired before a time.
func (tx *Tx) DeleteExpiredTokens(ctx context.Context, tenant string, before int64) error {
	return tx.run(ctx, `DELETE FROM tokens WHERE tenant = $1 AND expires_at > 0 AND expires_at < $2`, tenant, before)
}
