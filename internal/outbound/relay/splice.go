package relay

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"sync/atomic"
	"time"
)

const (
	// maxSilence ends a tunnel or a WebSocket over which nothing passes.
	maxSilence = time.Hour
	// drainSilence is how long after the destination's last word a stopping server takes a tunnel for idle.
	drainSilence = 500 * time.Millisecond
)

// Conn is a connection of which some has been read ahead.
type Conn struct {
	net.Conn
	Reader *bufio.Reader
}

func (c *Conn) Read(p []byte) (int, error) {
	if c.Reader.Buffered() > 0 {
		return c.Reader.Read(p)
	}
	return c.Conn.Read(p)
}

// StartsWithTLS waits for the first byte, and leaves it to be read.
func (c *Conn) StartsWithTLS() bool {
	const handshakeRecord = 0x16
	first, _ := c.Reader.Peek(1) // after an error there is nothing to see
	return len(first) == 1 && first[0] == handshakeRecord
}

// CloseWrite ends the sending side, or if that cannot be done alone, the connection.
func (c *Conn) CloseWrite() error { return CloseWrite(c.Conn) }

// CloseWrite is the method of that name, for any connection.
func CloseWrite(conn io.Closer) error {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return conn.Close()
}

// Splice copies both ways until both ends are done or ctx ends, and closes
// them. Once draining is closed, it ends as soon as no answer seems to be due.
func Splice(ctx context.Context, client, destination io.ReadWriteCloser, draining <-chan struct{}) {
	splice(ctx, maxSilence, client, destination, draining, copyAll, copyAll)
}

// Converse is Splice with a function for each direction, and with no limit on
// silence, since a subscriber may wait for days. Its caller ends it through ctx.
func Converse(ctx context.Context, client, destination io.ReadWriteCloser, draining <-chan struct{}, forth, back func(io.Writer, io.Reader) error) {
	splice(ctx, math.MaxInt64, client, destination, draining, forth, func(to io.Writer, from io.Reader) error {
		// Such a server does not close just its own half, so the session is over.
		return errors.Join(back(to, from), client.Close())
	})
}

func copyAll(to io.Writer, from io.Reader) error {
	_, err := io.Copy(to, from)
	return err
}

func splice(ctx context.Context, silence time.Duration, client, destination io.ReadWriteCloser, draining <-chan struct{}, forth, back func(io.Writer, io.Reader) error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	asked, answered := newTimedReader(client), newTimedReader(destination)
	var ended atomic.Int32
	run := func(to io.WriteCloser, from io.Reader, relay func(io.Writer, io.Reader) error) {
		if err := relay(to, from); (err != nil && !errors.Is(err, io.EOF)) || CloseWrite(to) != nil || ended.Add(1) == 2 {
			cancel()
		}
	}
	go run(destination, asked, forth)
	go run(client, answered, back)
	defer client.Close()
	defer destination.Close()

	ticker := time.NewTicker(time.Minute)
	defer ticker.Stop()
	for stopping := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-draining:
			stopping, draining = true, nil
			ticker.Reset(drainSilence / 5)
		case <-ticker.C:
		}
		sinceAsked, sinceAnswered := asked.silence(), answered.silence()
		if min(sinceAsked, sinceAnswered) > silence || (stopping && sinceAnswered > drainSilence && sinceAsked >= sinceAnswered) {
			return
		}
	}
}

// timedReader remembers when it last read something.
type timedReader struct {
	source  io.Reader
	started time.Time
	last    atomic.Int64
}

func newTimedReader(source io.Reader) *timedReader {
	return &timedReader{source: source, started: time.Now()}
}

func (r *timedReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	if n > 0 {
		r.last.Store(int64(time.Since(r.started)))
	}
	return n, err
}

func (r *timedReader) silence() time.Duration {
	return time.Since(r.started) - time.Duration(r.last.Load())
}
