package broker

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/store"
	"github.com/sleight-secrets/sleight/internal/tool"
)

const (
	// renewTimeout is for the token endpoint, and saveTimeout for storing its answer.
	renewTimeout = 20 * time.Second
	saveTimeout  = 15 * time.Second
	// leaseTime also covers taking the lease, and clocks that differ. It runs out only after a crash.
	leaseTime     = renewTimeout + saveTimeout + 25*time.Second
	retryInterval = 100 * time.Millisecond
)

// renewals lets one call at a time on this server ask for an integration's lease.
type renewals struct {
	mu      sync.Mutex
	running map[name]chan struct{}
}

// start returns the function that ends a renewal, or if one is running, a channel that is closed when it ends.
func (r *renewals) start(integration name) (end func(), other <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if done, ok := r.running[integration]; ok {
		return nil, done
	}
	if r.running == nil {
		r.running = map[name]chan struct{}{}
	}
	done := make(chan struct{})
	r.running[integration] = done
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.running, integration)
		close(done)
	}, nil
}

// wait is for a shutdown, which would otherwise lose a rotated refresh token.
func (r *renewals) wait() {
	r.mu.Lock()
	running := slices.Collect(maps.Values(r.running))
	r.mu.Unlock()
	for _, done := range running {
		<-done
	}
}

// keeper holds an integration's tokens in the database, and nowhere else.
type keeper struct {
	view
	integration string
	network     *network
}

func (k *keeper) Keep(ctx context.Context, change tool.TokenChange) (secret.Value, error) {
	for {
		kept, err := k.load(ctx)
		if err != nil || !change.Stale(kept) {
			return kept, err
		}
		end, other := k.broker.renewals.start(name{k.tenant, k.integration})
		if end != nil {
			return k.renewDetached(ctx, change, end)
		}
		select {
		case <-other:
		case <-ctx.Done():
			return secret.Value{}, ctx.Err()
		}
	}
}

func (k *keeper) load(ctx context.Context) (secret.Value, error) {
	sealed, err := k.broker.parts.DB.Sealed(ctx, store.IssuedTokens(k.tenant, k.integration))
	if err != nil {
		return secret.Value{}, unlessMissing(err)
	}
	return k.broker.parts.Keys.Open(ctx, sealed)
}

// renewDetached returns when ctx ends, but a renewal that has its lease goes on.
func (k *keeper) renewDetached(ctx context.Context, change tool.TokenChange, end func()) (secret.Value, error) {
	var kept secret.Value
	done := make(chan error, 1)
	go func() {
		defer end()
		var err error
		kept, err = k.renew(ctx, change)
		done <- err
	}()
	select {
	case err := <-done:
		return kept, err
	case <-ctx.Done():
		return secret.Value{}, ctx.Err()
	}
}

func (k *keeper) renew(ctx context.Context, change tool.TokenChange) (secret.Value, error) {
	detached := context.WithoutCancel(ctx)
	lease := store.TokenLease{Tenant: k.tenant, Integration: k.integration, Holder: rand.Text()}
	for {
		taken, err := k.take(detached, lease)
		if err != nil {
			return secret.Value{}, err
		}
		if taken {
			break
		}
		if !pause(ctx) {
			return secret.Value{}, ctx.Err()
		}
	}
	kept, replaced, err := k.replace(ctx, change)
	if !replaced {
		// If this fails too, the lease runs out.
		_ = k.broker.parts.DB.Write(detached, func(tx *store.Tx) error { return tx.ReleaseTokenLease(detached, lease) })
		return kept, err
	}
	if err := k.save(detached, lease, kept); err != nil {
		k.broker.parts.Logger.Error("could not store an integration's new OAuth 2 tokens; if its refresh token rotates, enter a new one",
			"tenant", k.tenant, "integration", k.integration, "error", err)
		return secret.Value{}, err
	}
	return kept, nil
}

func (k *keeper) take(ctx context.Context, lease store.TokenLease) (taken bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, saveTimeout)
	defer cancel()
	err = k.broker.parts.DB.Write(ctx, func(tx *store.Tx) error {
		now := time.Now()
		taken, err = tx.TakeTokenLease(ctx, lease, now.UnixMilli(), now.Add(leaseTime).UnixMilli())
		return err
	})
	if store.Missing(err) {
		return false, problem.New(client.CodeNotFound, "the tool's integration has just been deleted")
	}
	return taken, err
}

// replace looks again, as the lease's last holder may have done the work.
func (k *keeper) replace(ctx context.Context, change tool.TokenChange) (kept secret.Value, replaced bool, err error) {
	if kept, err = k.load(ctx); err != nil || !change.Stale(kept) {
		return kept, false, err
	}
	stamp, err := k.broker.parts.DB.Stamp(ctx, k.tenant)
	if err != nil {
		return secret.Value{}, false, err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), renewTimeout)
	defer cancel()
	kept, err = change.Replace(ctx, kept, tool.Renewal{Network: k.network, Outdated: int64(stamp) != k.stamp})
	return kept, err == nil, err
}

// save keeps trying, because the refresh token in kept may be the only one that works.
func (k *keeper) save(ctx context.Context, lease store.TokenLease, kept secret.Value) error {
	ctx, cancel := context.WithTimeout(ctx, saveTimeout)
	defer cancel()
	for {
		err := k.broker.parts.DB.Write(ctx, func(tx *store.Tx) error {
			if _, err := tx.LockTenant(ctx, k.tenant); err != nil {
				return err
			}
			if _, err := store.Integrations().Get(ctx, tx.Reader, k.tenant, k.integration); err != nil {
				return err
			}
			if err := k.broker.parts.Keys.Put(ctx, tx, store.IssuedTokens(k.tenant, k.integration), kept); err != nil {
				return err
			}
			return tx.ReleaseTokenLease(ctx, lease)
		})
		// What has been deleted meanwhile needs no tokens.
		if err = unlessMissing(err); err == nil || !pause(ctx) {
			return err
		}
	}
}

// pause reports false if ctx ends first.
func pause(ctx context.Context) bool {
	select {
	case <-time.After(retryInterval):
		return true
	case <-ctx.Done():
		return false
	}
}
