package audit

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/state/keyring"
	"github.com/sleight-secrets/sleight/internal/state/store"
)

const (
	writeTimeout = 15 * time.Second
	retryPause   = 500 * time.Millisecond
)

// writeQueued is the group commit: all that arrives during one commit shares the next.
func (l *Log) writeQueued() {
	defer close(l.stopped)
	pause := linger
	var lastComplaint time.Time
	for {
		batch, last := l.queue.take(pause)
		skipped, err := l.write(batch)
		again, lost := l.settle(batch, skipped, err, last)
		size, dropped := l.queue.finish(batch, again)
		l.metrics.AuditQueued.Set(float64(size))

		if pause = linger; err != nil || len(again) > 0 {
			pause = retryPause
			l.metrics.AuditWriteFailures.Inc()
			if time.Since(lastComplaint) > time.Second {
				lastComplaint = time.Now()
				l.logger.Error("audit events could not be written", "queued", size, "error", cmp.Or(err, errors.Join(slices.Collect(maps.Values(skipped))...)))
			}
		}
		if dropped+lost > 0 {
			l.logger.Error("audit events were dropped", "events", dropped+lost)
		}
		if last {
			return
		}
	}
}

// settle tells each waiting caller how it went, and picks the entries to try again.
func (l *Log) settle(batch []*entry, skipped map[string]error, err error, last bool) (again []*entry, lost int) {
	written := 0
	for _, e := range batch {
		outcome := err
		if outcome == nil {
			outcome = skipped[e.tenant]
		}
		if e.done != nil {
			e.done <- outcome
			e.done = nil
		}
		switch {
		case outcome == nil:
			written += len(e.events)
		case e.failClosed:
		case (err != nil || awaitsKMS(outcome)) && !last:
			again = append(again, e)
		default:
			lost += len(e.events)
		}
	}
	l.metrics.AuditWritten.Add(float64(written))
	l.metrics.AuditDropped.Add(float64(lost))
	return again, lost
}

// awaitsKMS reports whether a tenant's key may open at a later try.
func awaitsKMS(err error) bool {
	return problem.Is(err, client.CodeKeyUnavailable) && !errors.Is(err, keyring.ErrWrongMasterKey)
}

// write commits a batch. It skips a tenant that is gone or whose key does not
// open, so that one tenant cannot hold up the rest.
func (l *Log) write(batch []*entry) (skipped map[string]error, err error) {
	byTenant := map[string][]*client.Event{}
	for _, e := range batch {
		if len(e.events) > 0 {
			byTenant[e.tenant] = appendPointers(byTenant[e.tenant], e.events)
		}
	}
	if len(byTenant) == 0 {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), writeTimeout)
	defer cancel()
	if written, err := l.writeAtTail(ctx, byTenant); written || err != nil {
		return nil, err
	}
	skipped = map[string]error{}
	return skipped, l.db.Write(ctx, func(tx *store.Tx) error {
		for _, tenant := range slices.Sorted(maps.Keys(byTenant)) {
			end, err := l.appendLocked(ctx, tx, tenant, byTenant[tenant])
			if problem.Is(err, client.CodeStoreUnavailable) {
				return err
			}
			if err != nil {
				skipped[tenant] = err
			} else if l.db.CanTryAppend() {
				l.tails[tenant] = end
			}
			if err != nil && !awaitsKMS(err) {
				l.logger.Error("a tenant's audit events could not be written", "tenant", tenant, "error", err)
			}
		}
		return nil
	})
}

// writeAtTail commits one tenant's events without first locking and reading its
// chain. The tail is only a guess: the database takes nothing if the chain ends
// elsewhere, as after a change, another replica's events or a failed commit.
func (l *Log) writeAtTail(ctx context.Context, byTenant map[string][]*client.Event) (written bool, err error) {
	tenants := slices.Collect(maps.Keys(byTenant))
	end := l.tails[tenants[0]]
	if len(tenants) > 1 || end == nil {
		return false, nil
	}
	// The locking path reports events that cannot be encoded.
	if batch, encodeErr := end.extend(byTenant[tenants[0]]); encodeErr == nil {
		written, err = l.db.TryAppendAudit(ctx, batch)
	}
	if !written {
		delete(l.tails, tenants[0])
	}
	return written, err
}
