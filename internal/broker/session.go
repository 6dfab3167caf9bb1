package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"net/url"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/outbound/relay"
	"github.com/sleight-secrets/sleight/internal/text/connstr"
	"github.com/sleight-secrets/sleight/internal/text/place"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
	"github.com/sleight-secrets/sleight/internal/tool/wire"
)

const (
	// sessionCost is a session's buffers, with those that masking a long field takes.
	sessionCost = 384 << 10
	// clientLoginTimeout covers a person who types the password.
	clientLoginTimeout = 2 * time.Minute
	// minTokenSize is the size from which an SMTP user is taken for a token and not a name.
	minTokenSize = 16
)

// Carried is a program's connection to a database or mail server, which `sleight run` has brought.
type Carried struct {
	// Key is the secret that holds the real URL, and Given the loopback URL that the program found.
	Key   secret.Key
	Given connstr.Target
	// Accept takes the connection over. After that, only the protocol can tell the client anything.
	Accept func() (*relay.Conn, error)
	TLS    *tls.Config
	// Draining is closed when the server begins to stop.
	Draining <-chan struct{}
}

// Carry serves a session until it ends or is no longer allowed.
func (b *Broker) Carry(ctx context.Context, caller access.Caller, carried Carried) (err error) {
	started := time.Now()
	defer func() {
		_, refused := problem.As(err)
		if refused {
			b.count("session", started, false, err)
		} else {
			b.count("session", started, err != nil, nil)
		}
	}()
	s, err := b.parts.Policy.Enter(ctx, caller, "", "")
	if err != nil {
		return err
	}
	leave, err := b.enterTunnel(s)
	if err != nil {
		return err
	}
	defer leave()
	ctx, account := b.parts.Memory.Open(ctx, caller.Holder())
	defer account.Close()
	if err := budget.Take(ctx, sessionCost); err != nil {
		return err
	}
	conn, err := carried.Accept()
	if err != nil {
		return err
	}
	ctx, cut := context.WithCancelCause(ctx)
	defer cut(nil)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	secured := startsWithTLS(conn, carried.Given)
	_ = conn.SetDeadline(time.Now().Add(clientLoginTimeout)) // a closed one fails at its first read
	opener := sessionOpener{broker: b, scope: s, carried: carried, cut: cut}
	session := &wire.Session{
		Client: conn, TLS: carried.TLS, Given: carried.Given, Draining: carried.Draining,
		Open:         func() (*wire.Server, error) { return opener.open(ctx, false) },
		OpenToCancel: func() (*wire.Server, error) { return opener.open(ctx, true) },
	}
	if secured {
		if err := session.Secure(ctx); err != nil {
			return err
		}
	}
	return b.parts.Protocols[carried.Given.Protocol](ctx, session)
}

// startsWithTLS goes by what the client does, and not by its URL: a program may have TLS in its code, or derive it from the port.
func startsWithTLS(conn *relay.Conn, given connstr.Target) bool {
	wait := clientLoginTimeout
	switch {
	case given.Protocol == connstr.Redis:
	case given.Protocol == connstr.SMTP && given.TLS.First:
		wait = time.Second // a client without TLS waits for the greeting
	default:
		return false
	}
	_ = conn.SetReadDeadline(time.Now().Add(wait)) // a closed one fails at its first read
	return conn.StartsWithTLS()
}

// sessionOpener admits a session once its protocol asks.
type sessionOpener struct {
	broker  *Broker
	scope   *policy.Scope
	carried Carried
	cut     context.CancelCauseFunc
}

// open's errors all hold a problem, which is what the client is told.
func (o sessionOpener) open(ctx context.Context, toCancel bool) (*wire.Server, error) {
	p, err := o.admit(ctx, toCancel)
	if err != nil {
		return nil, errors.Join(problem.From(err), err) // the latter is for the log
	}
	server, err := p.server(ctx, o.carried)
	if err != nil {
		return nil, p.Refuse(problem.From(err))
	}
	context.AfterFunc(ctx, o.broker.leases.WatchCall(p.Call, true, o.cut))
	return server, nil
}

func (o sessionOpener) admit(ctx context.Context, toCancel bool) (*pass, error) {
	s, err := o.scope.Again(ctx) // the client may have been slow to log in
	if err != nil {
		return nil, err
	}
	leave, err := o.broker.throttle.Enter(s.Tenant, s.Agent.ID)
	if err != nil {
		return nil, err
	}
	defer leave()
	return o.broker.admit(ctx, s, policy.Request{
		Uses:        []policy.Use{{Key: o.carried.Key, Place: place.Place{Credential: true}}},
		Destination: policy.Destination{Hidden: o.carried.Key}, Session: true, Cancel: toCancel,
	})
}

// server reads the URL that has been decrypted, and holds it to the secret's hosts.
func (p *pass) server(ctx context.Context, carried Carried) (*wire.Server, error) {
	if _, err := p.takeFilled(ctx, 0); err != nil {
		return nil, err
	}
	filled, err := (&placeholder.URL{Hidden: carried.Key}).Fill(p.values)
	if err != nil {
		return nil, err
	}
	target, err := sessionTarget(filled, carried)
	if err != nil {
		return nil, err
	}
	network := p.network(filled)
	if err := network.check(filled); err != nil {
		return nil, err
	}
	return &wire.Server{Target: target, Network: network, Scrubber: sessionScrubber(ctx, target, carried.Key)}, nil
}

func sessionTarget(filled *url.URL, carried Carried) (connstr.Target, error) {
	target, err := connstr.ReadCarried(filled, carried.Given.Protocol)
	if err != nil {
		return target, problem.Invalid("%s cannot be used for this session: %s", carried.Key, problem.From(err).Detail)
	}
	// The program's driver picks the schema, and would quietly work in the wrong one.
	if target.Settings[connstr.SearchPath] != carried.Given.Settings[connstr.SearchPath] {
		return target, problem.New(client.CodeConflict,
			"%s now names another schema than this run's URL does; start the run again, and if that does not help, have an operator publish the URL again", carried.Key)
	}
	return target, target.CheckLogin()
}

// sessionScrubber leaves the rest of the URL alone. Results name the role and the
// schema all the time, and a dump in which they were masked could not be restored.
func sessionScrubber(ctx context.Context, target connstr.Target, key secret.Key) *scrub.Scrubber {
	scrubber := scrub.For(ctx)
	scrubber.Add(target.Password, key.Placeholder())
	// Mail services put tokens in the user's place. A Redis user is a name, and often starts each key.
	alone := target.Password.Len() == 0
	if (target.Protocol == connstr.SMTP && (alone || len(target.User) >= minTokenSize)) || (target.Protocol == connstr.Redis && alone) {
		scrubber.Add(secret.NewValue(target.User), key.Placeholder())
	}
	return scrubber
}
