package broker

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/broker/gate"
	"github.com/sleight-secrets/sleight/internal/broker/intake"
	"github.com/sleight-secrets/sleight/internal/broker/lease"
	"github.com/sleight-secrets/sleight/internal/broker/resign"
	"github.com/sleight-secrets/sleight/internal/outbound/egress"
	"github.com/sleight-secrets/sleight/internal/outbound/relay"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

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
	ctx, started, status := gate.WithPreferences(proxied.Request.Context(), proxied.Request.Header), time.Now(), 0
	defer func() { b.countProxied("proxy", started, status, err) }()

	s, err := b.parts.Policy.Enter(ctx, caller, "", "")
	if err != nil {
		return err
	}
	leave, err := b.throttle.Enter(s.Tenant, s.Agent.ID)
	if err != nil {
		return err
	}
	defer leave()
	ctx, account := b.parts.Memory.Open(ctx, caller.Holder())
	defer account.Close()
	r, err := b.intake.Read(ctx, s, proxied.Request, proxied.Origin)
	if err != nil {
		return err
	}
	defer r.Close()
	defer func() {
		if err != nil && r.Incoming.Stuck() && proxied.Request.ProtoMajor == 1 {
			w.Header().Set("Connection", "close") // or the server would wait for the rest of the body before it answers
		}
	}()
	if err := r.FindUses(ctx); err != nil {
		return err
	}
	admit := b.admit
	if len(r.Wanted.Uses) == 0 && !r.Wanted.Derives() {
		admit = b.admitBare
	}
	p, err := admit(ctx, r.Scope, r.Wanted)
	if err != nil {
		return err
	}
	status, err = p.forward(ctx, w, r, proxied.Draining)
	return err
}

// forward fills the request, sends it, and scrubs what comes back.
func (p *pass) forward(ctx context.Context, w http.ResponseWriter, r *intake.Request, draining <-chan struct{}) (int, error) {
	incoming := r.Incoming
	if err := p.checkProxiedOperations(r); err != nil {
		return 0, p.Refuse(err)
	}
	signer, err := p.signer(ctx, r.AWS)
	if err != nil {
		return 0, p.Refuse(err)
	}
	size, err := incoming.FilledSize(p.values)
	if err != nil {
		return 0, p.Refuse(err)
	}
	if _, err := p.takeFilled(ctx, size); err != nil {
		return 0, err
	}
	live := &liveCall{first: p}
	live.ctx, live.cut = context.WithCancelCause(ctx)
	defer live.end()
	live.watch(p, incoming.FillsLate())
	if p.scrubber == nil && incoming.FillsLate() {
		p.scrubber = scrub.For(ctx)
	}
	left := func() {
		if uses := incoming.Unfilled(); len(uses) > 0 {
			p.RecordUnfilled(context.WithoutCancel(ctx), p.Destination, uses, incoming.IsForm())
		}
	}
	exchange, err := incoming.Fill(live.ctx, w, relay.Call{
		Values: p.values, Scrubber: p.scrubber, Signer: signer, Draining: draining, Late: live.resolve, Left: left, Switched: live.switched,
		Check: func(filled *url.URL) error { return p.network(filled).check(filled) },
	})
	if err != nil {
		return 0, p.Refuse(err)
	}
	status, err := exchange.Send(func(req *http.Request) (*http.Response, error) {
		resp, err := p.relay(req, incoming.FillsLate())
		if err != nil {
			return nil, err
		}
		return p.broker.issued.WithStandIns(live.ctx, live.call(), p.scrubber, r.Asked(), resp)
	})
	if problem.Is(err, client.CodeDestinationFailed) && !errors.Is(err, relay.ErrBroken) && errors.Is(context.Cause(live.ctx), lease.ErrCut) {
		return status, relay.Failure(lease.ErrCut)
	}
	if problem.Is(err, client.CodeEgressDenied) && len(p.Secrets) > 0 {
		return 0, p.Refuse(err)
	}
	return status, err
}

// signer is nil for a request that is not signed again.
func (p *pass) signer(ctx context.Context, signed *resign.Request) (*relay.Signer, error) {
	if signed == nil {
		return nil, nil
	}
	return signed.Signer(ctx, resign.Admitted{Call: p.Call, Values: p.values, Scrubber: p.scrubber, Tokens: p.broker.issued})
}

func (p *pass) relay(req *http.Request, fillsLate bool) (*http.Response, error) {
	if fillsLate { // nobody knows yet which values its connection will carry
		return p.broker.parts.Guard.Unshared().Relay(req)
	}
	return p.broker.leases.Send(p.Call, (*egress.Lane).Relay, req)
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
