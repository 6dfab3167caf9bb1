package store

import (
	"context"
	"database/sql"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/base/utc"
)

const selectGrants = `SELECT id, agent_id, secret_id, created_by, created_at, expires_at FROM grants`

// Expiry is when a grant ends, in Unix milliseconds. The zero Expiry is never.
type Expiry int64

// Passed reports whether the grant has ended, by this server's clock.
func (e Expiry) Passed() bool { return e != 0 && int64(e) <= time.Now().UnixMilli() }

// Time is the moment of an Expiry that is not zero.
func (e Expiry) Time() time.Time { return time.UnixMilli(int64(e)) }

// String is for messages.
func (e Expiry) String() string { return utc.Text(int64(e)) }

func scanGrant(rows *sql.Rows, g *client.Grant) error {
	return rows.Scan(&g.ID, &g.AgentID, &g.SecretID, &g.CreatedBy, &g.CreatedAt, &g.ExpiresAt)
}

// Grant reads an agent's grant on a secret, even one that has expired.
func (r Reader) Grant(ctx context.Context, secretID, agentID string) (client.Grant, error) {
	return one(ctx, r, scanGrant, selectGrants+` WHERE secret_id = $1 AND agent_id = $2`, secretID, agentID)
}

// Grants lists a secret's grants by agent, without those that have expired.
func (r Reader) Grants(ctx context.Context, secretID string, page paging.Request) (paging.Page[client.Grant], error) {
	grants, err := all(ctx, r, scanGrant, selectGrants+` WHERE secret_id = $1 AND agent_id > $2 AND (expires_at = 0 OR expires_at > $3)
		ORDER BY agent_id LIMIT $4`, secretID, page.After, time.Now().UnixMilli(), page.Limit())
	return paging.Cut(page, grants, func(g client.Grant) string { return g.AgentID }), err
}

// GrantedSecrets lists the secrets, not deleted, that an agent has a grant on now, by key.
func (r Reader) GrantedSecrets(ctx context.Context, tenant, agentID string) ([]client.Secret, error) {
	return all(ctx, r, scanSecret, selectSecrets+` JOIN grants mine ON mine.secret_id = s.id
		WHERE mine.tenant = $2 AND mine.agent_id = $3 AND (mine.expires_at = 0 OR mine.expires_at > $1) AND s.deleted_at = 0
		ORDER BY s.key`, time.Now().UnixMilli(), tenant, agentID)
}

// PutGrant adds a grant, or replaces the one that the agent has on the secret.
func (tx *Tx) PutGrant(ctx context.Context, tenant string, g client.Grant) error {
	return tx.run(ctx, `INSERT INTO grants (id, tenant, agent_id, secret_id, created_by, created_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7)
		ON CONFLICT (secret_id, agent_id) DO UPDATE SET id = excluded.id, created_by = excluded.created_by,
			created_at = excluded.created_at, expires_at = excluded.expires_at`,
		g.ID, tenant, g.AgentID, g.SecretID, g.CreatedBy, g.CreatedAt, g.ExpiresAt)
}

// DeleteGrant removes a grant, and reports whether there was one.
func (tx *Tx) DeleteGrant(ctx context.Context, secretID, agentID string) (bool, error) {
	n, err := tx.exec(ctx, `DELETE FROM grants WHERE secret_id = $1 AND agent_id = $2`, secretID, agentID)
	return n > 0, err
}
