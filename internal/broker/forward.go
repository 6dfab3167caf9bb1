package broker

import (
	"context"
	"errors"
	"net/http"
	"net/url"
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
	if p.scrubber == nil && incoming.FillsLate() {
		p.scrubber = &scrub.Scrubber{}
	}
	call := relay.Call{
		Values: p.values, Scrubber: p.scrubber, Draining: draining,
		Check: func(filled *url.URL) error { return p.network(filled).check(filled) },
	}
	if incoming.FillsLate() || incoming.MaySwitch() {
		live := &liveCall{first: p}
		live.ctx, live.cancel = context.WithCancel(ctx)
		defer live.end()
		ctx, call.Late, call.Switched = live.ctx, live.resolve, live.watch
	}
	exchange, err := incoming.Fill(ctx, w, call)
	if err != nil {
		return 0, p.refuse(err)
	}
	status, err := exchange.Send(p.broker.parts.Guard.Relay)
	if problem.Is(err, client.CodeEgressDenied) && len(p.secrets) > 0 {
		return 0, p.refuse(err)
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
