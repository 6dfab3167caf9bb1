package backend

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/sleight-secrets/sleight/internal/tool"
)

// MaxRead is the most that a driver may read between two calls of Link.Refill.
// It bounds what one row or reply can take of the server's memory.
const MaxRead = 32 << 20

var errOverrun = errors.New("the receiver sent a reply of more than 32 MiB")

// Link is a driver's only way to its Target. It owns the sockets, so a call
// ends when the Link is cut, whatever the driver makes of contexts.
type Link struct {
	Target  Target
	Network tool.Network

	read atomic.Int64

	mu      sync.Mutex
	sockets map[*socket]struct{}
	cut     bool
	dialErr error
}

// DialContext connects to the Target. It ignores the address that the driver
// asks for, which may be a resolved one or another member of a cluster.
func (l *Link) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	conn, err := l.Network.DialContext(ctx, "tcp", l.Target.Address)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dialErr = err; err != nil {
		return nil, err
	}
	if l.cut {
		return nil, errors.Join(net.ErrClosed, conn.Close())
	}
	s := &socket{Conn: conn, link: l}
	if l.sockets == nil {
		l.sockets = map[*socket]struct{}{}
	}
	l.sockets[s] = struct{}{}
	return s, nil
}

// Connect opens a socket to the Target, under verified TLS if secure is set.
func (l *Link) Connect(ctx context.Context, secure bool) (net.Conn, error) {
	conn, err := l.DialContext(ctx, "", "")
	if err != nil || !secure {
		return conn, err
	}
	secured := tls.Client(conn, l.TLSConfig())
	return secured, secured.HandshakeContext(ctx)
}

// TLSConfig verifies the Target against the operator's roots.
func (l *Link) TLSConfig() *tls.Config { return l.Network.TLSConfig(l.Target.Host) }

// Refill lets the driver read MaxRead more.
func (l *Link) Refill() { l.read.Store(0) }

// Overrun reports whether reading has stopped at MaxRead.
func (l *Link) Overrun() bool { return l.read.Load() > MaxRead }

// Cut closes the sockets for good. The connection does not go back to its pool.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut = true
	for s := range l.sockets {
		_ = s.Conn.Close() // nothing more is expected of it
	}
}

func (l *Link) isCut() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.cut
}

// cause is why dialling failed, if it did, and else err. Drivers flatten errors,
// which would turn the egress guard's refusal into mere text.
func (l *Link) cause(err error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dialErr != nil {
		return l.dialErr
	}
	return err
}

type socket struct {
	net.Conn
	link *Link
}

func (s *socket) Read(p []byte) (int, error) {
	if s.link.Overrun() {
		return 0, errOverrun
	}
	n, err := s.Conn.Read(p)
	s.link.read.Add(int64(n))
	return n, err
}

func (s *socket) Close() error {
	s.link.mu.Lock()
	delete(s.link.sockets, s)
	s.link.mu.Unlock()
	return s.Conn.Close()
}
