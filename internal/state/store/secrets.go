package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/paging"
)

// jsonColumn keeps a value as JSON text.
type jsonColumn[T any] struct{ value *T }

func asJSON[T any](value *T) jsonColumn[T] { return jsonColumn[T]{value} }

func (c jsonColumn[T]) Value() (driver.Value, error) {
	data, err := json.Marshal(c.value, json.Deterministic(true))
	return string(data), err
}

func (c jsonColumn[T]) Scan(source any) error {
	text, ok := source.(string)
	if !ok {
		return fmt.Errorf("a JSON column holds a %T", source)
	}
	return json.Unmarshal([]byte(text), c.value)
}

const (
	secretColumns = `s.id, s.key, s.description, s.tier, s.hosts, s.placements, s.published_revision, s.published_version,
		s.created_by, s.created_at, s.modified_at, s.deleted_at, s.service, s.stand_in, s.rotate_after_days`
	// rotationDueAt counts from when the published value was stored, so a rollback brings its age back.
	rotationDueAt = `CASE WHEN s.rotate_after_days = 0 THEN 0 ELSE CAST(s.rotate_after_days AS BIGINT) * 86400000 +
		(SELECT r.created_at FROM revisions r WHERE r.secret_id = s.id AND r.version = s.published_version) END`
	// selectSecrets takes the time as $1.
	selectSecrets = `SELECT ` + secretColumns + `, ` + rotationDueAt + `,
		(SELECT count(*) FROM grants g WHERE g.secret_id = s.id AND (g.expires_at = 0 OR g.expires_at > $1)),
		(SELECT u.last_used_at FROM daily_uses u WHERE u.secret_id = s.id AND u.allowed > 0 ORDER BY u.day DESC LIMIT 1)
		FROM secrets s`
)

func secretFields(s *client.Secret) []any {
	return []any{&s.ID, &s.Key, &s.Description, &s.Sensitivity, asJSON(&s.Hosts), asJSON(&s.Placements), &s.PublishedRevisionID,
		&s.PublishedVersion, &s.CreatedBy, &s.CreatedAt, &s.ModifiedAt, &s.DeletedAt, &s.Service, &s.StandIn, &s.RotateAfterDays}
}

func scanSecret(rows *sql.Rows, s *client.Secret) error {
	return rows.Scan(append(secretFields(s), &s.RotationDueAt, &s.GrantCount, &s.LastUsedAt)...)
}

// SecretByID reads a secret, deleted or not.
func (r Reader) SecretByID(ctx context.Context, tenant, id string) (client.Secret, error) {
	return one(ctx, r, scanSecret, selectSecrets+` WHERE s.id = $2 AND s.tenant = $3`, time.Now().UnixMilli(), id, tenant)
}

// SecretByKey reads the secret with a key that is not deleted.
func (r Reader) SecretByKey(ctx context.Context, tenant, key string) (client.Secret, error) {
	return one(ctx, r, scanSecret, selectSecrets+` WHERE s.tenant = $2 AND s.key = $3 AND s.deleted_at = 0`, time.Now().UnixMilli(), tenant, key)
}

// DeletedSecrets lists the deleted secrets that had a key, the last deleted first.
func (r Reader) DeletedSecrets(ctx context.Context, tenant, key string) ([]client.Secret, error) {
	return all(ctx, r, scanSecret, selectSecrets+` WHERE s.tenant = $2 AND s.key = $3 AND s.deleted_at > 0 ORDER BY s.deleted_at DESC`,
		time.Now().UnixMilli(), tenant, key)
}

// CountRotationsDue counts the secrets of all tenants whose published value is older than it may be.
func (r Reader) CountRotationsDue(ctx context.Context) (int, error) {
	return one(ctx, r, column[int], `SELECT count(*) FROM secrets s WHERE s.rotate_after_days > 0 AND s.deleted_at = 0 AND `+rotationDueAt+` <= $1`,
		time.Now().UnixMilli())
}

// SecretFilter selects secrets. The zero filter is all that are not deleted.
type SecretFilter struct {
	// Search is text that the key or the description holds, in any case.
	Search  string
	Tier    client.Tier
	Deleted bool
}

// Secrets lists secrets by key.
func (db *DB) Secrets(ctx context.Context, tenant string, filter SecretFilter, page paging.Request) (paging.Page[client.Secret], error) {
	where := conditions{args: []any{time.Now().UnixMilli()}}
	where.add("s.tenant = ?", tenant)
	key, id, _ := strings.Cut(page.After, " ")
	order := "s.key"
	if filter.Deleted {
		where.add("s.deleted_at > 0 AND (s.key, s.id) > (?, ?)", key, id)
		order = "s.key, s.id"
	} else {
		where.add("s.deleted_at = 0 AND s.key > ?", key)
	}
	if filter.Tier != "" {
		where.add("s.tier = ?", filter.Tier)
	}
	if filter.Search != "" {
		if err := db.addSearch(ctx, &where, tenant, lowerASCII(filter.Search), key); err != nil {
			return paging.Page[client.Secret]{}, err
		}
	}
	query := selectSecrets + where.sql(order, page.Limit())
	secrets, err := all(ctx, db.Reader, scanSecret, query, where.args...)
	return paging.Cut(page, secrets, func(s client.Secret) string { return s.Key + " " + s.ID }), err
}

func (db *DB) addSearch(ctx context.Context, where *conditions, tenant, text, fromKey string) error {
	index, err := db.currentIndex(ctx, tenant)
	if err != nil {
		return err
	}
	if keys, few := index.candidates(text, fromKey); few && db.postgres {
		where.add(`s.key = ANY(?)`, keys)
	} else if few {
		where.add(`s.key IN (SELECT value FROM json_each(?))`, asJSON(&keys))
	}
	where.add(`lower(s.key || ' ' || s.description) LIKE ? ESCAPE '!'`, "%"+strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(text)+"%")
	return nil
}

// PutSecret adds a secret, or saves what can change of one. It needs the tenant's lock.
func (tx *Tx) PutSecret(ctx context.Context, tenant string, s client.Secret) error {
	return tx.run(ctx, `INSERT INTO secrets (id, tenant, key, description, tier, hosts, placements, published_revision, published_version,
			created_by, created_at, modified_at, deleted_at, service, stand_in, rotate_after_days, described_seq)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, (SELECT seq FROM audit_heads WHERE tenant = $2))
		ON CONFLICT (id) DO UPDATE SET description = excluded.description, tier = excluded.tier, hosts = excluded.hosts,
			placements = excluded.placements, published_revision = excluded.published_revision,
			published_version = excluded.published_version, modified_at = excluded.modified_at, deleted_at = excluded.deleted_at,
			service = excluded.service, stand_in = excluded.stand_in, rotate_after_days = excluded.rotate_after_days,
			described_seq = CASE WHEN secrets.description = excluded.description THEN secrets.described_seq ELSE excluded.described_seq END`,
		s.ID, tenant, s.Key, s.Description, s.Sensitivity, asJSON(&s.Hosts), asJSON(&s.Placements), s.PublishedRevisionID,
		s.PublishedVersion, s.CreatedBy, s.CreatedAt, s.ModifiedAt, s.DeletedAt, s.Service, s.StandIn, s.RotateAfterDays)
}

// DeleteSecret removes a secret with its revisions, grants and ciphertext.
func (tx *Tx) DeleteSecret(ctx context.Context, tenant, id string) error {
	if err := tx.DeleteSealed(ctx, Ref{Tenant: tenant, Purpose: PurposeSecret, Owner: id}); err != nil {
		return err
	}
	if err := tx.deleteIssuedFrom(ctx, id); err != nil {
		return err
	}
	if err := tx.deleteFoldersWith(ctx, tenant, id); err != nil {
		return err
	}
	return tx.run(ctx, `DELETE FROM secrets WHERE id = $1 AND tenant = $2`, id, tenant)
}

// Published is all that a call needs of a secret.
type Published struct {
	Secret client.Secret
	// GrantID is empty if the agent has no grant. One that has expired still has its id.
	GrantID     string
	GrantExpiry Expiry
	Sealed      Sealed
}

// Published reads the secret with a key, an agent's grant on it and its published ciphertext.
//
// A revision never changes, so its ciphertext can be read apart. Given a join and no statistics,
// as after an import, PostgreSQL reads all of the tenant's ciphertexts, and takes seconds.
func (r Reader) Published(ctx context.Context, tenant, key, agentID string) (Published, error) {
	scan := func(rows *sql.Rows, p *Published) error {
		return rows.Scan(append(secretFields(&p.Secret), &p.GrantID, &p.GrantExpiry)...)
	}
	p, err := one(ctx, r, scan, `SELECT `+secretColumns+`, coalesce(g.id, ''), coalesce(g.expires_at, 0) FROM secrets s
		LEFT JOIN grants g ON g.secret_id = s.id AND g.agent_id = $3
		WHERE s.tenant = $1 AND s.key = $2 AND s.deleted_at = 0`, tenant, key, agentID)
	if err == nil {
		p.Sealed, err = r.Sealed(ctx, Ref{Tenant: tenant, Purpose: PurposeSecret, Owner: p.Secret.ID, Name: p.Secret.PublishedRevisionID})
	}
	return p, err
}

// lowerASCII folds case as SQL's lower does in both databases.
func lowerASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'A' && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, text)
}
