package broker

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"io"
	"net/url"

	"github.com/sleight-secrets/sleight/internal/pool"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// leaser is a call's tool.Call.Lease.
func (p *pass) leaser(filled *url.URL) func(context.Context, string, func(context.Context) (io.Closer, error)) (io.Closer, tool.Release, error) {
	var asFilled url.URL
	if filled != nil {
		asFilled = *filled // the kind may change the original
	}
	return func(ctx context.Context, variant string, open func(context.Context) (io.Closer, error)) (io.Closer, tool.Release, error) {
		return p.broker.pool.Get(ctx, p.poolKey(asFilled.String(), variant), pool.Opener{Open: open, Watch: p.watch})
	}
}

// poolKey differs after any change to the call's secrets, so a stale connection
// is never reused, even before the watcher has closed it.
func (p *pass) poolKey(destination, variant string) pool.Key {
	mac := hmac.New(sha256.New, p.broker.poolSecret)
	definition := p.tool.program.Shared
	if definition == nil {
		definition = p.tool.fingerprint[:]
	}
	_, _ = fmt.Fprintf(mac, "%q %q %x %q %q", p.tenant, p.agent.ID, definition, destination, variant)
	for _, s := range p.secrets {
		_, _ = fmt.Fprintf(mac, " %q", s.binding())
	}
	return pool.Key(mac.Sum(nil))
}

// binding is what must stay the same for a connection that was opened with the secret to stay open.
func (s *loadedSecret) binding() string {
	return fmt.Sprint(s.Secret.PublishedRevisionID, s.GrantID, s.Secret.Hosts)
}

// watch calls retire once a secret of the call has been rotated, rolled back,
// revoked or deleted, or its tool has changed, or none of that can be confirmed.
func (p *pass) watch(retire func()) (stop func()) {
	// The check outlives the call, so it must not hold the pass and its plaintext.
	seen, agentID, secrets, usedTool := p.view, p.agent.ID, p.secrets, p.tool
	return p.broker.watcher.add(func(ctx context.Context) bool {
		stamp, err := seen.broker.parts.DB.Stamp(ctx, seen.tenant)
		if err != nil || int64(stamp) == seen.stamp {
			return err == nil
		}
		seen.stamp = int64(stamp)
		return seen.unchanged(ctx, agentID, secrets, usedTool)
	}, retire)
}

func (v view) unchanged(ctx context.Context, agentID string, secrets []*loadedSecret, usedTool *loadedTool) bool {
	if agent, err := v.agent(ctx, agentID); err != nil || agent == nil {
		return false
	}
	for _, used := range secrets {
		if now, err := v.secret(ctx, agentID, secret.Key(used.Secret.Key)); err != nil || now == nil || now.binding() != used.binding() {
			return false
		}
	}
	if usedTool == nil {
		return true
	}
	now, err := v.tool(ctx, usedTool.definition.ID)
	return err == nil && now != nil && now.fingerprint == usedTool.fingerprint
}
