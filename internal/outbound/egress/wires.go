package egress

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"math"
	"net"
	"net/url"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/sleight-secrets/sleight/internal/base/secret"
)

const (
	maxKnownOrigins = 4096
	unlimited       = math.MaxInt64
)

type origin struct{ scheme, host, port string }

func originOf(u *url.URL) origin {
	return origin{u.Scheme, secret.CanonicalHost(u.Hostname()), secret.Port(u)}
}

// origins is a set that is emptied when it is full.
type origins struct {
	mu  sync.Mutex
	set map[origin]bool
}

func (o *origins) has(to origin) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.set[to]
}

func (o *origins) add(to origin) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.set == nil || len(o.set) >= maxKnownOrigins {
		o.set = map[origin]bool{}
	}
	o.set[to] = true
}

// wire is an HTTP/1.1 connection that serves one request at a time.
type wire struct {
	pool   *wires
	origin origin
	// conn is socket, or TLS over it.
	conn, socket net.Conn
	// reader is nil while the connection is idle, since many may be.
	reader *bufio.Reader
	// headerRoom is how much more may be read before a response's header has to end.
	headerRoom int64
	idleSince  time.Time
}

func (l *Lane) dialWire(ctx context.Context, to origin) (*wire, error) {
	socket, err := l.dial(ctx, "tcp", net.JoinHostPort(to.host, to.port))
	if err != nil {
		return nil, err
	}
	w := &wire{pool: &l.wires, origin: to, conn: socket, socket: socket}
	if to.scheme == "https" {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		secured := tls.Client(socket, l.guard.TLSConfig(to.host))
		if err := secured.HandshakeContext(ctx); err != nil {
			w.close()
			return nil, err
		}
		w.conn = secured
	}
	w.takeReader()
	return w, nil
}

var (
	readers = sync.Pool{New: func() any { return bufio.NewReader(nil) }}
	writers = sync.Pool{New: func() any { return bufio.NewWriter(nil) }}
)

func (w *wire) takeReader() {
	w.reader = readers.Get().(*bufio.Reader)
	w.reader.Reset(w)
}

// dropReader reports false if the reader held bytes that no request asked for.
func (w *wire) dropReader() (empty bool) {
	empty = w.reader.Buffered() == 0
	w.reader.Reset(nil)
	readers.Put(w.reader)
	w.reader = nil
	return empty
}

func (w *wire) Read(p []byte) (int, error) {
	if w.headerRoom <= 0 {
		return 0, errors.New("the response's header is too large")
	}
	n, err := w.conn.Read(p)
	w.headerRoom -= int64(n)
	return n, err
}

// close skips TLS's farewell, which could wait for a server that has stopped reading.
func (w *wire) close() { _ = w.socket.Close() }

// silent reports whether the connection is open, with nothing to read in any
// buffer. Bytes that no request asked for must not become another call's response.
func (w *wire) silent() bool {
	if w.conn.SetReadDeadline(time.Unix(1, 0)) != nil {
		return false
	}
	_, err := w.reader.Peek(1)
	return errors.Is(err, os.ErrDeadlineExceeded) && w.conn.SetReadDeadline(time.Time{}) == nil && socketIsSilent(w.socket)
}

// wires is the idle connections.
type wires struct {
	mu     sync.Mutex
	idle   map[origin][]*wire
	count  int
	sweep  *time.Timer
	closed bool
}

// take returns nil if there is no sound connection.
func (p *wires) take(to origin) *wire {
	for {
		p.mu.Lock()
		idle := p.idle[to]
		if len(idle) == 0 {
			p.mu.Unlock()
			return nil
		}
		w := idle[len(idle)-1]
		p.idle[to], p.count = slices.Delete(idle, len(idle)-1, len(idle)), p.count-1
		p.mu.Unlock()
		if w.takeReader(); w.silent() {
			return w
		}
		w.close()
	}
}

func (p *wires) give(w *wire) {
	empty := w.dropReader()
	p.mu.Lock()
	defer p.mu.Unlock()
	if !empty || p.closed || p.count >= maxIdlePerLane {
		w.close()
		return
	}
	if p.idle == nil {
		p.idle = map[origin][]*wire{}
	}
	w.idleSince = time.Now()
	p.idle[w.origin], p.count = append(p.idle[w.origin], w), p.count+1
	p.scheduleSweep()
}

// close has every connection closed that is given back from now on.
func (p *wires) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
}

func (p *wires) scheduleSweep() {
	if p.sweep == nil && len(p.idle) > 0 {
		p.sweep = time.AfterFunc(idleTimeout/4, func() { p.closeIdle(idleTimeout) })
	}
}

// closeIdle closes the connections that have been idle for at least that long.
func (p *wires) closeIdle(atLeast time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for to, idle := range p.idle {
		for len(idle) > 0 && time.Since(idle[0].idleSince) >= atLeast {
			idle[0].close()
			idle, p.count = slices.Delete(idle, 0, 1), p.count-1
		}
		if p.idle[to] = idle; len(idle) == 0 {
			delete(p.idle, to)
		}
	}
	if p.sweep != nil {
		p.sweep.Stop()
	}
	p.sweep = nil
	p.scheduleSweep()
}
