package relay

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

const (
	// maxPause is how long a body of unknown length may be silent before it is
	// taken for a conversation, whose client will not go on without an answer.
	maxPause = 5 * time.Second
	// diskStep is how much disk such a body takes at a time.
	diskStep = 8 << 20
)

var errPaused = errors.New("the client has paused")

// ahead has the start of a body, or all of it, which was read before the request
// could be sent. It is then the upload's source, so that those same bytes are sent.
type ahead struct {
	rest *pausable
	// data comes first, and then what is in file.
	data []byte
	file *spoolFile
	// whole is set at the body's end, and stuck once no more of it can be held.
	whole, stuck bool
	replay       io.Reader
}

// ReadAhead holds the body until it ends, or for at least limit bytes. It holds
// less if the client pauses or the disk has no room. It must come before Fill.
func (r *Request) ReadAhead(spool *Spool, limit int64) error {
	b, declared := &r.body, r.in.ContentLength
	if declared == 0 || b.held != nil {
		return nil
	}
	if b.ahead == nil {
		buffers := int64(2 * bufferSize)
		if declared > 0 {
			buffers = min(declared, buffers)
		}
		if err := budget.Take(spool.ctx, int(buffers)); err != nil {
			return err
		}
		b.ahead = &ahead{rest: &pausable{ReadCloser: b.upload.source}}
		b.upload.source = b.ahead
	}
	a := b.ahead
	a.rest.watched = declared < 0
	err := a.fill(spool, declared, limit)
	a.rest.watched = false
	switch {
	case errors.Is(err, errPaused):
		a.stuck = true
	case err != nil:
		return brokeOff(err)
	}
	return nil
}

func (a *ahead) fill(spool *Spool, declared, limit int64) (err error) {
	if a.data == nil && !a.whole && !a.stuck {
		if a.data, err = budget.ReadAll(spool.ctx, a.rest, declared, maxWhole+1); err != nil {
			return err
		}
		a.whole = len(a.data) <= maxWhole
	}
	for !a.whole && !a.stuck && a.size() <= limit {
		step := int64(diskStep)
		if declared > 0 {
			step = declared - a.size() + 1 // the byte over finds the end
		}
		if a.file == nil {
			a.file = spool.newFile()
		}
		if a.stuck = a.file == nil || !a.file.reserve(step); a.stuck {
			break
		}
		if _, err := io.CopyN(a.file, a.rest, step); errors.Is(err, io.EOF) {
			a.whole = true
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (a *ahead) size() int64 {
	if a.file == nil {
		return int64(len(a.data))
	}
	return int64(len(a.data)) + a.file.size
}

func (a *ahead) open() io.Reader {
	if a.file == nil {
		return bytes.NewReader(a.data)
	}
	return io.MultiReader(bytes.NewReader(a.data), a.file.open())
}

func (a *ahead) Read(p []byte) (int, error) {
	if a.replay == nil {
		if a.replay = a.open(); !a.whole {
			a.replay = io.MultiReader(a.replay, a.rest)
		}
	}
	return a.replay.Read(p)
}

func (a *ahead) Close() error { return a.rest.Close() }

// Held reads as much of the body as is held, as the client wrote it, and reports whether that is all.
func (r *Request) Held() (start io.Reader, whole bool) {
	switch b := &r.body; {
	case b.held != nil:
		return b.held.open(), true
	case b.ahead != nil:
		return b.ahead.open(), b.ahead.whole
	case b.arrived != nil:
		return bytes.NewReader(b.arrived), true
	}
	return http.NoBody, r.in.ContentLength == 0
}

// Arrived is the whole body if it came as InMemory, and else nil. Do not change it.
func (r *Request) Arrived() []byte { return r.body.arrived }

// Stuck reports whether the rest of the body could not be held. A read of it may still be waiting for the client.
func (r *Request) Stuck() bool { return r.body.ahead != nil && r.body.ahead.stuck }

// SearchAhead finds the placeholders of a body that StreamsFilled before it is sent, if the body is short.
func (r *Request) SearchAhead(spool *Spool) error {
	b := &r.body
	if err := r.ReadAhead(spool, maxWhole); err != nil || !b.ahead.whole {
		return err
	}
	if _, err := io.Copy(io.Discard, &b.upload); err != nil { // which looks out for what is not filled
		return err
	}
	b.held = &held{open: b.ahead.open, close: func() {}}
	return r.searchHeld()
}

// WithPlaceholders spells the stand-ins in a piece of the body as placeholders.
func (r *Request) WithPlaceholders(body []byte) []byte {
	parts := r.bodyFinder().parse(string(body))
	if parts == nil || len(parts) > 2*placeholder.MaxPlaceholders {
		return body
	}
	return []byte(parts.String())
}

// pausable is a body whose reader can stop waiting for it, and lose nothing.
type pausable struct {
	io.ReadCloser
	// watched makes a read fail with errPaused after maxPause.
	watched bool

	buffer []byte
	// pending is closed when the read under way has set unread and err.
	pending chan struct{}
	unread  []byte
	err     error
}

func (p *pausable) Read(to []byte) (int, error) {
	if p.pending == nil && len(p.unread) == 0 && p.err == nil {
		if !p.watched {
			return p.ReadCloser.Read(to)
		}
		p.start()
	}
	if p.pending != nil {
		var paused <-chan time.Time
		if p.watched {
			paused = time.After(maxPause)
		}
		select {
		case <-p.pending:
			p.pending = nil
		case <-paused:
			return 0, errPaused
		}
	}
	n := copy(to, p.unread)
	if p.unread = p.unread[n:]; len(p.unread) > 0 {
		return n, nil
	}
	return n, p.err
}

func (p *pausable) start() {
	if p.buffer == nil {
		p.buffer = make([]byte, bufferSize)
	}
	done := make(chan struct{})
	p.pending = done
	go func() {
		defer close(done)
		n, err := p.ReadCloser.Read(p.buffer)
		p.unread, p.err = p.buffer[:n], err
	}()
}
