package broker

import (
	"context"
	"net"
	"net/url"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/relay"
)

const (
	actionProxyTunnel = "proxy.tunnel"
	// tunnelsPerCall sets an agent's open tunnels by its calls, since clients keep idle ones.
	tunnelsPerCall = 4
)

// Tunnel is a CONNECT that the proxy may accept.
type Tunnel struct {
	// Intercept is set if a secret of the agent names the host.
	Intercept bool
	// Close ends its count against the agent's limit. Call it once.
	Close func()

	scope  *scope
	target *url.URL
}

// OpenTunnel decides on a CONNECT to a host and port.
func (b *Broker) OpenTunnel(ctx context.Context, caller access.Caller, address string) (t *Tunnel, err error) {
	defer func() {
		if err != nil {
			b.count("tunnel", time.Time{}, false, err)
		}
	}()
	s, err := b.enter(ctx, caller, "", "")
	if err != nil {
		return nil, err
	}
	r, err := s.reach(ctx)
	if err != nil {
		return nil, err
	}
	t = &Tunnel{scope: s, target: &url.URL{Scheme: "tcp", Host: address}}
	t.Intercept = r.names(t.target)
	if t.Close, err = b.tunnels.enter(name{s.tenant, s.agent.ID}); err != nil {
		return nil, problem.New(client.CodeTooManyCalls,
			"agent %s has %d tunnels open; close some, or raise --agent-concurrency", s.agent.ID, b.tunnels.limits.ConcurrentCalls)
	}
	return t, nil
}

// Dial connects to the target of a tunnel that is not intercepted. The
// connection is closed when the token ends, or the agent may no longer go there.
func (t *Tunnel) Dial(ctx context.Context) (conn net.Conn, release func(), err error) {
	s, started := t.scope, time.Now()
	defer func() { s.broker.countProxied("tunnel", started, 0, err) }()
	leave, err := s.broker.throttle.enter(name{s.tenant, s.agent.ID})
	if err != nil {
		return nil, nil, err
	}
	defer leave()
	if err := s.admitBare(ctx, actionProxyTunnel, t.target, t.allowed(ctx, s)); err != nil {
		return nil, nil, err
	}
	if conn, err = s.broker.parts.Guard.Tunnel(ctx, t.target.Host); err != nil {
		return nil, nil, relay.Failure(err)
	}
	return conn, s.watchCaller(t.allowed, func() { _ = conn.Close() }), nil
}

func (t *Tunnel) allowed(ctx context.Context, s *scope) bool {
	r, err := s.reach(ctx)
	return err == nil && r.allowsTunnel(t.target)
}

// watchCaller calls retire once the scope's token or step is gone, or allowed
// is false for the scope as it is then, or none of that can be confirmed.
func (s *scope) watchCaller(allowed func(context.Context, *scope) bool, retire func()) (stop func()) {
	return s.broker.watcher.add(func(ctx context.Context) bool {
		now, err := s.again(ctx)
		return err == nil && allowed(ctx, now)
	}, retire)
}

// again is the scope as of now, for a call that has been under way for a while.
func (s *scope) again(ctx context.Context) (*scope, error) {
	caller, err := s.broker.parts.Auth.Confirm(ctx, s.caller)
	if err != nil {
		return nil, err
	}
	return s.broker.enter(ctx, caller, "", "")
}
