package store

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"time"
)

// Stamp changes whenever something changes that a call may depend on, and whenever a
// grant expires. What was read after getting a stamp may be used for as long as the
// tenant has that stamp.
type Stamp int64

// Stamp confirms a tenant's current stamp. If the database cannot be asked it
// fails, and the caller must not fall back on an earlier one.
func (db *DB) Stamp(ctx context.Context, tenant string) (Stamp, error) {
	stored, err := db.engine.stamp(ctx, tenant)
	if err != nil {
		return 0, err
	}
	expiries, err := db.expiries.Get(tenant, int64(stored), func() ([]int64, int, error) {
		expiries, err := all(ctx, db.Reader, column[int64],
			`SELECT DISTINCT expires_at FROM grants WHERE tenant = $1 AND expires_at > 0 ORDER BY expires_at`, tenant)
		return expiries, 128 + len(tenant) + 8*cap(expiries), err
	})
	if len(expiries) == 0 {
		return stored, err
	}
	// Nothing is written when a grant expires, so each replica counts those that have.
	passed, _ := slices.BinarySearch(expiries, time.Now().UnixMilli()+1)
	// SQLite's stamps count up, so the two counts must not share their bits, or a later change would repeat this stamp.
	return stored + Stamp(passed)<<40, err
}

// Touch gives a tenant a new stamp when the transaction commits.
func (tx *Tx) Touch(ctx context.Context, tenant string) error {
	tx.touched = append(tx.touched, tenant)
	// Random, so that a tenant that is deleted and created again repeats none.
	return tx.run(ctx, `UPDATE tenants SET stamp = $1 WHERE id = $2`, rand.Int64(), tenant)
}

// stampReader lets concurrent calls share a query. A call only ever joins a
// round that has not been sent yet, so its answer is newer than its start.
type stampReader struct {
	fetch func(map[string]Stamp) error

	mu      sync.Mutex
	next    *stampRound
	running bool
}

type stampRound struct {
	stamps map[string]Stamp
	err    error
	done   chan struct{}
}

func (s *stampReader) read(ctx context.Context, tenant string) (Stamp, error) {
	s.mu.Lock()
	if s.next == nil {
		s.next = &stampRound{stamps: map[string]Stamp{}, done: make(chan struct{})}
	}
	round := s.next
	round.stamps[tenant] = 0
	if !s.running {
		s.running = true
		go s.run()
	}
	s.mu.Unlock()

	select {
	case <-round.done:
		return round.stamps[tenant], round.err
	case <-ctx.Done():
		return 0, unavailable(ctx.Err())
	}
}

func (s *stampReader) run() {
	for {
		runtime.Gosched() // calls that are ready to run join this round, and an idle server loses no time
		s.mu.Lock()
		round := s.next
		s.next, s.running = nil, round != nil
		s.mu.Unlock()
		if round == nil {
			return
		}
		round.err = s.fetch(round.stamps)
		close(round.done)
	}
}
