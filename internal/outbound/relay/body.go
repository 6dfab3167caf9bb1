package relay

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/place"
)

// body is a request's body, in one of three states: passed on unread, held and
// searched, or to be filled as it streams.
type body struct {
	upload upload
	// fillable is the keys that resolve in it, and where. It is nil if the body is passed on unread.
	fillable place.Allowed
	// fields is nil unless a key resolves only in a field.
	fields *place.Fields
	held   *held
	// arrived is all of the body, if it came as InMemory.
	arrived []byte
	// ahead is set once a rule or an approval has needed the body.
	ahead *ahead
	// found has each of the held body's uses once.
	found []place.Use
	// changes is set if the held body has a placeholder, escaped or not.
	changes bool
}

// upload is the client's body.
type upload struct {
	source io.ReadCloser
	http2  bool
	ended  atomic.Bool
	// watch, if set, is shown all that is read.
	watch func([]byte)
}

func (u *upload) Read(p []byte) (int, error) {
	if u.ended.Load() {
		return 0, io.EOF // the transport asks once more, when the server may have moved on
	}
	n, err := u.source.Read(p)
	if u.watch != nil {
		u.watch(p[:n])
	}
	if errors.Is(err, io.EOF) {
		u.ended.Store(true)
	} else if err != nil {
		err = brokeOff(err)
	}
	return n, err
}

// brokeOff is the problem for a body that could not be read.
func brokeOff(err error) error {
	if _, ok := problem.As(err); ok {
		return err
	}
	return problem.Invalid("the request's body broke off; send it again")
}

// Close ends a read that waits, without which an HTTP/2 call cannot end. An
// HTTP/1 body is left to its server: closing it would itself wait for the client.
func (u *upload) Close() error {
	if u.http2 {
		return u.source.Close()
	}
	return nil
}

// HasFillableBody reports whether there is a body in which text can be replaced without breaking it.
func (r *Request) HasFillableBody() bool {
	if r.in.ContentLength == 0 || slices.ContainsFunc(r.in.Header["Content-Encoding"], encoded) {
		return false
	}
	return framingOf(r.in.Header.Get("Content-Type")) == unframed
}

// SearchBody has the placeholders of the given keys filled in the body. A body
// that declares its length is read now if the spool has room, so that it can
// declare the new one.
func (r *Request) SearchBody(keys place.Allowed, spool *Spool) (err error) {
	b := &r.body
	b.fillable, b.fields = keys, r.fieldsFor(keys)
	if r.in.ContentLength < 0 {
		return nil
	}
	if b.held, err = spool.hold(&b.upload, r.in.ContentLength); b.held == nil {
		return err
	}
	return r.searchHeld()
}

func (r *Request) searchHeld() error {
	b := &r.body
	if err := scanWhole(b.fields, b.held.open()); err != nil {
		return err
	}
	search := r.newFiller(b.held.open(), nil)
	search.replace = func(m mark, use place.Use) (string, bool, error) {
		if b.changes = true; m.literal == "" && !slices.Contains(b.found, use) {
			b.found = append(b.found, use)
		}
		return "", true, nil
	}
	_, err := io.Copy(io.Discard, search)
	return err
}

// fieldsFor starts on the body's fields, if some key needs them.
func (r *Request) fieldsFor(keys place.Allowed) *place.Fields {
	for key := range keys {
		if !keys.Allow(anywhereInBody(key)) {
			return place.Body(r.in.Header["Content-Type"]...)
		}
	}
	return nil
}

func scanWhole(fields *place.Fields, source io.Reader) error {
	if fields == nil {
		return nil
	}
	buffer := getBuffer()
	defer putBuffer(buffer)
	for !fields.Settled() {
		n, err := source.Read(buffer[:])
		if fields.Scan(string(buffer[:n])); errors.Is(err, io.EOF) {
			fields.End()
		} else if err != nil {
			return err
		}
	}
	return nil
}

// FillsLate reports whether some placeholders show only once the request is on its way.
func (r *Request) FillsLate() bool { return r.StreamsFilled() || len(r.inMessage) > 0 }

// StreamsFilled reports whether the body is filled as it is being sent.
func (r *Request) StreamsFilled() bool { return r.body.fillable != nil && r.body.held == nil }

// IsForm reports whether the body says that it is one.
func (r *Request) IsForm() bool {
	return mediaType(r.in.Header.Get("Content-Type")) == "application/x-www-form-urlencoded"
}

func (r *Request) bodyFinder() finder {
	if r.IsForm() {
		return finder{inForm, r.granted}
	}
	return finder{verbatim, r.granted}
}

// Close frees a body that was held.
func (r *Request) Close() {
	if r.body.held != nil {
		r.body.held.close()
	}
	if ahead := r.body.ahead; ahead != nil && ahead.file != nil {
		ahead.file.close()
	}
}

// maxShortBody is covered by the slack that every call has in the budget.
const maxShortBody = 16 << 10

// InMemory is the Body for a request to Read whose body has been read already. It is then not copied again.
func InMemory(body []byte) io.ReadCloser { return inMemory{bytes.NewReader(body), body} }

type inMemory struct {
	io.Reader
	all []byte
}

func (inMemory) Close() error { return nil }

func (r *Request) fillBody(out *http.Request, call Call) (err error) {
	b := &r.body
	out.ContentLength, out.Trailer = r.in.ContentLength, r.in.Trailer
	admitted := func(use place.Use) (secret.Value, error) { return call.Values[use.Key], nil }
	switch {
	case r.in.ContentLength == 0:
	case b.fillable == nil && b.arrived != nil && r.in.ContentLength > 0 && r.in.ContentLength <= maxShortBody:
		// It can go out in one write with the header.
		if b.upload.watch != nil {
			b.upload.watch(b.arrived)
		}
		b.upload.ended.Store(true)
		out.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(b.arrived)), nil }
		out.Body, _ = out.GetBody() // it never fails
	case b.fillable == nil:
		out.Body = &b.upload
	case b.held == nil:
		out.ContentLength, out.Body = unknownLength, struct {
			io.Reader
			io.Closer
		}{r.newFiller(&b.upload, call.Late), &b.upload}
	case !b.changes:
		out.Body = io.NopCloser(b.held.open())
	default:
		// Filling twice costs less than holding a body that values may make far larger.
		out.ContentLength, err = io.Copy(io.Discard, r.newFiller(b.held.open(), admitted))
		out.Body = io.NopCloser(r.newFiller(b.held.open(), admitted))
	}
	return err
}

func encoded(contentEncoding string) bool {
	return contentEncoding != "" && !strings.EqualFold(contentEncoding, "identity")
}
