package proxy

import (
	"bufio"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/broker"
	"github.com/sleight-secrets/sleight/internal/broker/gate"
	"github.com/sleight-secrets/sleight/internal/outbound/relay"
)

// intercepted is a tunnel whose requests the proxy reads.
type intercepted struct {
	*relay.Conn
	// caller is confirmed anew for each request.
	caller access.Caller
	origin *url.URL
	closed func()
}

func (t *intercepted) Close() error {
	t.closed()
	return t.Conn.Close()
}

func (p *Proxy) connect(w http.ResponseWriter, r *http.Request, caller access.Caller, address string) error {
	ctx := gate.WithPreferences(r.Context(), r.Header)
	tunnel, err := p.parts.Broker.OpenTunnel(ctx, caller, address)
	if err != nil {
		return err
	}
	if !tunnel.Intercept {
		defer tunnel.Close()
		return p.splice(ctx, tunnel, func() (*relay.Conn, error) { return establish(w, r) })
	}
	t := &intercepted{caller: caller, origin: &url.URL{Scheme: "http", Host: address}, closed: sync.OnceFunc(tunnel.Close)}
	leaf, err := p.parts.CA.Leaf(ctx, caller, t.origin.Hostname())
	if err == nil {
		t.Conn, err = establish(w, r)
	}
	if err != nil {
		t.closed()
		return err
	}
	switch first := p.firstBytes(t.Conn); {
	case first == "":
		_ = t.Close()
	case t.StartsWithTLS():
		t.origin.Scheme = "https"
		p.tunnels.give(tls.Server(t, &tls.Config{
			Certificates: []tls.Certificate{*leaf}, NextProtos: []string{"h2", "http/1.1"}, MinVersion: tls.VersionTLS12,
			SessionTicketsDisabled: true, // their keys would not outlive this tunnel
		}))
	case looksLikeHTTP(first):
		p.tunnels.give(t)
	default:
		// Such as SSH to a host whose API has a secret. It is too late to say why this failed.
		defer t.Close()
		_ = p.splice(gate.WithWatch(ctx, t.WatchForHangUp), tunnel, func() (*relay.Conn, error) { return t.Conn, nil })
	}
	return nil
}

// splice connects before it accepts, so that a failure can still be explained.
func (p *Proxy) splice(ctx context.Context, tunnel *broker.Tunnel, accept func() (*relay.Conn, error)) error {
	destination, release, err := tunnel.Dial(ctx)
	if err != nil {
		return err
	}
	defer release()
	defer destination.Close()
	conn, err := accept()
	if err == nil {
		relay.Splice(p.stopped, conn, destination, p.draining)
	}
	return err
}

func establish(w http.ResponseWriter, r *http.Request) (*relay.Conn, error) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	_, _ = io.WriteString(conn, "HTTP/1.1 200 Connection established\r\n\r\n") // the next read finds a client that has gone
	if isHasty(r.Header) {
		conn = &unhurried{Conn: conn}
	}
	return &relay.Conn{Conn: conn, Reader: buffered.Reader}, nil
}

// firstBytes is what a client has said first, or nothing if it stays silent or the server stops.
func (p *Proxy) firstBytes(conn *relay.Conn) string {
	spoke := make(chan string, 1)
	go func() { spoke <- peek(conn.Reader) }()
	select {
	case first := <-spoke:
		return first
	case <-p.draining:
	case <-time.After(idleTimeout):
	}
	return ""
}

func peek(reader *bufio.Reader) string {
	_, _ = reader.Peek(1) // after an error there is nothing to see
	first, _ := reader.Peek(min(reader.Buffered(), 32))
	return string(first)
}

// looksLikeHTTP reports whether text could start with a method and a space.
func looksLikeHTTP(text string) bool {
	method, _, _ := strings.Cut(text, " ")
	return method != "" && !strings.ContainsFunc(method, func(r rune) bool { return r < 'A' || r > 'Z' })
}

type tunnelKey struct{}

func withTunnel(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, tunnelKey{}, conn)
}

func (p *Proxy) serveInner(w http.ResponseWriter, r *http.Request) {
	t := r.Context().Value(tunnelKey{}).(*intercepted)
	caller, id := t.caller, uuid.NewString()
	caller.RequestID = id
	caller, err := p.parts.Tokens.Confirm(r.Context(), caller)
	switch {
	case err != nil:
		w.Header().Set("Connection", "close")
	case r.Method == http.MethodConnect:
		err = problem.New(client.CodeMethodNotAllowed, "a tunnel cannot be opened inside another; send CONNECT to the proxy itself")
	default:
		err = p.parts.Broker.Forward(w, caller, broker.Proxied{Request: r, Origin: t.origin, Draining: p.draining})
	}
	p.log(r, id, t.caller.Tenant, err)
	if err != nil {
		refuse(w, r, id, err)
	}
}
