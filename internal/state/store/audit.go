package store

import (
	"context"
	"database/sql"
)

// AuditHead is the end of a tenant's chain.
type AuditHead struct {
	Tenant  string
	ChainID string
	Seq     int64
	Link    []byte
	// Recorded is the latest time of any event so far.
	Recorded int64
}

// AuditRow is one event as it is stored.
type AuditRow struct {
	Seq int64
	// Recorded never falls as Seq rises, and is never before the event's own time.
	Recorded int64
	Event    string
	Tag      []byte
}

// AuditTerm says that some event of a block mentions a term.
type AuditTerm struct {
	Term  string
	Block int64
}

const selectHead = `SELECT tenant, chain_id, seq, link, recorded FROM audit_heads WHERE tenant = $1`

func scanHead(rows *sql.Rows, h *AuditHead) error {
	return rows.Scan(&h.Tenant, &h.ChainID, &h.Seq, &h.Link, &h.Recorded)
}

// AuditHead reads the end of a tenant's chain.
func (r Reader) AuditHead(ctx context.Context, tenant string) (AuditHead, error) {
	return one(ctx, r, scanHead, selectHead, tenant)
}

// LockTenant makes the transaction the tenant's only writer, and reads its
// AuditHead. A transaction that locks several does so in order of their ids.
func (tx *Tx) LockTenant(ctx context.Context, tenant string) (AuditHead, error) {
	if tx.postgres {
		return one(ctx, tx.Reader, scanHead, selectHead+` FOR UPDATE`, tenant)
	}
	return tx.AuditHead(ctx, tenant)
}

// PutAuditHead starts a chain or moves its end.
func (tx *Tx) PutAuditHead(ctx context.Context, h AuditHead) error {
	return tx.run(ctx, `INSERT INTO audit_heads (tenant, chain_id, seq, link, recorded) VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (tenant) DO UPDATE SET seq = excluded.seq, link = excluded.link, recorded = excluded.recorded`,
		h.Tenant, h.ChainID, h.Seq, h.Link, h.Recorded)
}

const selectAuditRows = `SELECT seq, recorded, event, tag FROM audit_events WHERE tenant = $1`

func scanAuditRow(rows *sql.Rows, r *AuditRow) error {
	return rows.Scan(&r.Seq, &r.Recorded, &r.Event, &r.Tag)
}

// AuditRowsAfter reads the events that follow seq, oldest first.
func (r Reader) AuditRowsAfter(ctx context.Context, tenant string, seq int64, limit int) ([]AuditRow, error) {
	return all(ctx, r, scanAuditRow, selectAuditRows+` AND seq > $2 ORDER BY seq LIMIT $3`, tenant, seq, limit)
}

// AuditRowsBetween reads the events from first to last, newest first.
func (r Reader) AuditRowsBetween(ctx context.Context, tenant string, first, last int64) ([]AuditRow, error) {
	return all(ctx, r, scanAuditRow, selectAuditRows+` AND seq >= $2 AND seq <= $3 ORDER BY seq DESC`, tenant, first, last)
}

// LastAuditSeq finds the newest event that is not after seq.
func (r Reader) LastAuditSeq(ctx context.Context, tenant string, seq int64) (int64, error) {
	return one(ctx, r, column[int64], `SELECT seq FROM audit_events WHERE tenant = $1 AND seq <= $2 ORDER BY seq DESC LIMIT 1`, tenant, seq)
}

// LastAuditBlocks finds the two newest blocks, not after the given one, that mention a term. The newer is first.
func (r Reader) LastAuditBlocks(ctx context.Context, tenant, term string, block int64) ([]int64, error) {
	return all(ctx, r, column[int64], `SELECT block FROM audit_terms WHERE tenant = $1 AND term = $2 AND block <= $3 ORDER BY block DESC LIMIT 2`,
		tenant, term, block)
}
