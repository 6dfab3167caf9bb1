package egress

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"sync"

	"golang.org/x/net/http/httpguts"
)

// maxInlineBody fits a socket's buffer, so it is sent even to a server that answers without reading it.
const maxInlineBody = 16 << 10

// canInline reports whether a request can be written whole before its response
// is read. Such a request needs none of http.Transport's goroutines, whose
// handoffs are a large part of what a small call costs.
func canInline(req *http.Request) bool {
	inMemory := req.Body == nil || req.Body == http.NoBody || (req.GetBody != nil && req.ContentLength > 0 && req.ContentLength <= maxInlineBody)
	if !canPeek || !inMemory || req.Close || (req.URL.Scheme != "https" && req.URL.Scheme != "http") {
		return false
	}
	for name, values := range req.Header {
		if name == "Upgrade" || name == "Expect" || name == "Connection" || !httpguts.ValidHeaderFieldName(name) {
			return false
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldValue(value) {
				return false // http.Transport refuses it, where Request.Write would alter it
			}
		}
	}
	return true
}

func (l *Lane) inlineOnce(req *http.Request) (*http.Response, error) { return l.inline(req, false) }

func (l *Lane) inlineAgain(req *http.Request) (*http.Response, error) {
	return l.inline(req, req.ContentLength == 0 && (req.Method == http.MethodGet || req.Method == http.MethodHead))
}

// inline makes an HTTP/1.1 request on the caller's goroutine.
func (l *Lane) inline(req *http.Request, mayRepeat bool) (*http.Response, error) {
	to := originOf(req.URL)
	if w := l.wires.take(to); w != nil {
		resp, err := w.exchange(req)
		// The server may have closed the idle connection just now.
		if err == nil || !mayRepeat || w.headerRoom != maxHeaderBytes || req.Context().Err() != nil {
			return resp, err
		}
	}
	w, err := l.dialWire(req.Context(), to)
	if err != nil {
		return nil, err
	}
	return w.exchange(req)
}

func (w *wire) exchange(req *http.Request) (*http.Response, error) {
	w.headerRoom = maxHeaderBytes
	body := &inlineBody{wire: w, unwatch: context.AfterFunc(req.Context(), w.close)}
	resp, err := w.request(req)
	if err != nil {
		body.finish(false)
		return nil, err
	}
	w.headerRoom = unlimited
	// A server that refuses a request may leave its body unread, and take that for the next request.
	body.source, body.reusable = resp.Body, !resp.Close && (req.ContentLength == 0 || resp.StatusCode < http.StatusBadRequest)
	if resp.Body == http.NoBody {
		body.finish(body.reusable)
	} else {
		resp.Body = body
	}
	return resp, nil
}

func (w *wire) request(req *http.Request) (*http.Response, error) {
	if err := w.write(req); err != nil {
		return nil, err
	}
	for {
		resp, err := http.ReadResponse(w.reader, req)
		if err != nil || resp.StatusCode >= http.StatusOK {
			return resp, err
		}
		if resp.StatusCode == http.StatusSwitchingProtocols || resp.StatusCode < http.StatusContinue {
			return nil, errors.New("the server left HTTP unasked")
		}
		if trace := httptrace.ContextClientTrace(req.Context()); trace != nil && trace.Got1xxResponse != nil {
			if err := trace.Got1xxResponse(resp.StatusCode, textproto.MIMEHeader(resp.Header)); err != nil {
				return nil, err
			}
		}
	}
}

func (w *wire) write(req *http.Request) error {
	if err := req.Context().Err(); err != nil {
		return err
	}
	writer := writers.Get().(*bufio.Writer)
	defer writers.Put(writer)
	defer writer.Reset(nil)
	writer.Reset(w.conn)
	if err := req.Write(writer); err != nil {
		return err
	}
	return writer.Flush()
}

// inlineBody gives its connection back only once it has been read to its end.
type inlineBody struct {
	wire     *wire
	source   io.Reader
	reusable bool
	unwatch  func() bool
	finished sync.Once
	// err ends reading, since the connection may by then serve another call.
	err error
}

func (b *inlineBody) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	if n, b.err = b.source.Read(p); b.err != nil {
		b.finish(b.reusable && errors.Is(b.err, io.EOF))
	}
	return n, b.err
}

// Close may come while a Read waits, and ends it.
func (b *inlineBody) Close() error {
	b.finish(false)
	return nil
}

func (b *inlineBody) finish(reuse bool) {
	b.finished.Do(func() {
		if uncancelled := b.unwatch(); uncancelled && reuse {
			b.wire.pool.give(b.wire)
		} else {
			b.wire.close()
		}
	})
}
