// Package broker is the one path of a call: authorize, audit, decrypt, fill,
// dispatch, scrub. Only it decrypts a secret, and only it hands back a result.
package broker

import (
	"log/slog"

	"github.com/sleight-secrets/sleight/internal/audit"
	"github.com/sleight-secrets/sleight/internal/auth"
	"github.com/sleight-secrets/sleight/internal/egress"
	"github.com/sleight-secrets/sleight/internal/keyring"
	"github.com/sleight-secrets/sleight/internal/metrics"
	"github.com/sleight-secrets/sleight/internal/pool"
	"github.com/sleight-secrets/sleight/internal/relay"
	"github.com/sleight-secrets/sleight/internal/store"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// Parts is what a Broker is made of.
type Parts struct {
	DB      *store.DB
	Keys    *keyring.Keyring
	Auth    *auth.Auth
	Audit   *audit.Log
	Guard   *egress.Guard
	Kinds   tool.Kinds
	Metrics *metrics.Metrics
	Logger  *slog.Logger
	Limits  Limits
}

// Broker makes calls for agents.
type Broker struct {
	parts    Parts
	caches   caches
	throttle throttle
	tunnels  throttle
	spool    *relay.Spool
	pool     pool.Pool
	// poolSecret keys the hashes that tell pooled connections apart.
	poolSecret []byte
	watcher    *watcher
	renewals   renewals
}

// Start makes a Broker. Close stops it.
func Start(parts Parts) *Broker {
	b := &Broker{parts: parts, caches: newCaches(), throttle: throttle{limits: parts.Limits}, poolSecret: keyring.RandomKey()}
	b.tunnels.limits.ConcurrentCalls, b.spool = tunnelsPerCall*parts.Limits.ConcurrentCalls, relay.NewSpool()
	b.watcher = startWatcher(parts.Audit.Changed())
	return b
}

// Close ends the pooled connections and processes.
func (b *Broker) Close() {
	b.pool.Close()
	b.watcher.stop()
	b.renewals.wait()
}
