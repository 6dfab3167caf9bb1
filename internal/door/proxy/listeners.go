package proxy

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/sleight-secrets/sleight/internal/outbound/relay"
)

// handoff is a listener whose connections were accepted elsewhere.
type handoff struct {
	address net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	close   func()
}

func newHandoff(port net.Listener) *handoff {
	h := &handoff{address: port.Addr(), conns: make(chan net.Conn), closed: make(chan struct{})}
	h.close = sync.OnceFunc(func() { close(h.closed) })
	return h
}

func (h *handoff) give(conn net.Conn) {
	select {
	case h.conns <- conn:
	case <-h.closed:
		_ = conn.Close()
	}
}

func (h *handoff) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handoff) Close() error {
	h.close()
	return nil
}

func (h *handoff) Addr() net.Addr { return h.address }

// acceptBoth takes TLS and plain connections on one port, told apart by their
// first byte, because many clients cannot use an https:// proxy.
func acceptBoth(port net.Listener, config *tls.Config) net.Listener {
	config = config.Clone()
	config.NextProtos = []string{"http/1.1"}
	h := newHandoff(port)
	go func() {
		<-h.closed
		_ = port.Close()
	}()
	go func() {
		defer h.close()
		for {
			conn, err := port.Accept()
			switch {
			case err == nil:
				go func() { h.give(secureIfAsked(conn, config)) }()
			case errors.Is(err, net.ErrClosed):
				return
			default:
				time.Sleep(100 * time.Millisecond) // such as too many open files
			}
		}
	}()
	return h
}

func secureIfAsked(raw net.Conn, config *tls.Config) net.Conn {
	conn := &relay.Conn{Conn: raw, Reader: bufio.NewReader(raw)}
	_ = raw.SetReadDeadline(time.Now().Add(headerTimeout)) // the server sets its own next
	switch {
	case peek(conn.Reader) == "":
		_ = raw.Close()
	case conn.StartsWithTLS():
		return tls.Server(conn, config)
	}
	return conn
}
