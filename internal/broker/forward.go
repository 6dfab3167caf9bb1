package broker

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/relay"
	"github.com/sleight-secrets/sleight/internal/scrub"
	"github.com/sleight-secrets/sleight/internal/secret"
)

const actionProxyRequest = "proxy.request"

// Proxied is a request that an agent sent through the proxy.
type Proxied struct {
	Request *http.Request
	// Origin is the scheme and the canonical host that are checked and dialled.
	Origin *url.URL
	// Draining is closed when the server begins to stop.
	Draining <-chan struct{}
}

// Forward makes a proxied request, and writes its scrubbed response. After
// relay.ErrBroken the caller must abort the response; after any other error it answers with it.
func (b *Broker) Forward(w http.ResponseWriter, caller access.Caller, proxied Proxied) (err error) {
	ctx, started, status := proxied.Request.Context(), time.Now(), 0
	defer func() { b.countProxied("proxy", started, status, err) }()

	s, err := b.enter(ctx, caller, "", "")
	if err != nil {
		return err
	}
	leave, err := b.throttle.enter(name{s.tenant, s.agent.ID})
	if err != nil {
		return err
	}
	defer leave()
	incoming, err := relay.Read(proxied.Request, proxied.Origin)
	if err != nil {
		return err
	}
	defer incoming.Close()
	if s, err = s.searchBody(ctx, incoming); err != nil {
		return err
	}
	p, err := s.admitProxied(ctx, incoming)
	if err != nil {
		return err
	}
	status, err = p.forward(ctx, w, incoming, proxied.Draining)
	return err
}

// searchBody returns the scope as it is after the body, which may have been slow to come.
func (s *scope) searchBody(ctx context.Context, incoming *relay.Request) (*scope, error) {
	if !incoming.HasFillableBody() {
		return s, nil
	}
	keys, err := s.bodyKeys(ctx, incoming.URL)
	if err != nil || len(keys) == 0 {
		return s, err
	}
	if err := incoming.SearchBody(keys, s.broker.spool); err != nil {
		return nil, err
	}
	return s.broker.enter(ctx, s.caller, "", "")
}

// admitProxied gives a request that uses no secret a pass with no scrubber.
func (s *scope) admitProxied(ctx context.Context, incoming *relay.Request) (*pass, error) {
	r := request{destination: destination{url: incoming.URL, agentPicked: true}}
	if err := incoming.Uses(func(key secret.Key, placement client.Placement) error { return r.add(use{key, placement}) }); err != nil {
		return nil, err
	}
	if len(r.uses) > 0 {
		return s.admit(ctx, r)
	}
	reach, err := s.reach(ctx)
	if err != nil {
		return nil, err
	}
	return &pass{scope: s, request: r}, s.admitBare(ctx, actionProxyRequest, incoming.URL, reach.allowsRequest(incoming.URL))
}

func (p *pass) forward(ctx context.Context, w http.ResponseWriter, incoming *relay.Request, draining <-chan struct{}) (int, error) {
	live := &liveCall{first: p, ctx: ctx}
	call := relay.Call{
		Values: p.values, Send: p.broker.parts.Guard.Relay, Switched: live.watch, Draining: draining,
		Check: func(filled *url.URL) error { return p.network(filled).check(filled) },
	}
	if incoming.FillsLate() || incoming.MaySwitch() {
		live.ctx, live.cancel = context.WithCancel(ctx)
		defer live.end()
	}
	if incoming.FillsLate() {
		if p.scrubber == nil {
			p.scrubber = &scrub.Scrubber{}
		}
		call.Late = live.resolve
	}
	call.Scrubber = p.scrubber
	status, err := incoming.Forward(live.ctx, w, call)
	if refused(err) && len(p.secrets) > 0 {
		return status, p.refuse(err)
	}
	return status, err
}

// refused tells a rule that stopped a request from a destination that failed it.
func refused(err error) bool {
	return err != nil && !errors.Is(err, relay.ErrBroken) && !problem.Is(err, client.CodeDestinationFailed)
}

func (b *Broker) countProxied(kind string, started time.Time, status int, err error) {
	if refused(err) {
		b.count(kind, started, false, err)
	} else {
		b.count(kind, started, err != nil || status >= http.StatusBadRequest, nil)
	}
}

// liveCall is a proxied request that goes on using its values: a WebSocket, or a
// body that is filled as it streams. It is cut off when it may no longer use one.
type liveCall struct {
	first  *pass
	ctx    context.Context
	cancel context.CancelFunc

	mu sync.Mutex
	// late has each key that the body has named, with no value if it may not resolve.
	late  map[secret.Key]secret.Value
	stops []func()
}

func (l *liveCall) watch() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchPass(l.first)
}

func (l *liveCall) watchPass(p *pass) {
	if l.ctx.Err() != nil {
		return
	}
	secrets, u := p.secrets, p.destination.url
	allowed := func(ctx context.Context, now *scope) bool {
		r, err := now.reach(ctx)
		barred := func(s *loadedSecret) bool { return !now.allowlist.Allows(s.Secret.Key) }
		return err == nil && r.allowsRequest(u) && !slices.ContainsFunc(secrets, barred)
	}
	l.stops = append(l.stops, p.watch(l.cancel), p.watchCaller(allowed, l.cancel))
}

func (l *liveCall) end() {
	l.cancel()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, stop := range l.stops {
		stop()
	}
}

// resolve admits a secret when the body first names it, by the rules as they are then.
func (l *liveCall) resolve(key secret.Key) (secret.Value, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if value, ok := l.late[key]; ok {
		return value, nil
	}
	s, err := l.first.again(l.ctx)
	if err != nil {
		return secret.Value{}, err
	}
	keys, err := s.bodyKeys(l.ctx, l.first.destination.url)
	if err != nil {
		return secret.Value{}, err
	}
	var value secret.Value
	if slices.Contains(keys, key) {
		p, err := s.admit(l.ctx, request{uses: []use{{key, client.PlacementBody}}, destination: l.first.destination})
		if err != nil {
			return value, err
		}
		value = p.values[key]
		l.first.scrubber.Add(value, key.Placeholder())
		maskURLParts(l.first.scrubber, value, key.Placeholder())
		l.watchPass(p)
	}
	if l.late == nil {
		l.late = map[secret.Key]secret.Value{}
	}
	l.late[key] = value
	return value, nil
}
