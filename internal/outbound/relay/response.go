package relay

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/httpecho"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

// unknownLength is a body's length before it has ended.
const unknownLength = -1

func (x *Exchange) respond(resp *http.Response) error {
	x.countPiling(resp)
	switch {
	case x.request.in.Method == http.MethodHead, resp.StatusCode == http.StatusNotModified, resp.ContentLength == 0:
		if x.Scrubber != nil {
			httpecho.HideCompressedSize(resp)
		}
		x.begin(resp, resp.ContentLength)
		return x.end(resp, pump(io.Discard, resp.Body, 0, x.flush)) // trailers come at the body's end
	case x.Scrubber == nil:
		x.begin(resp, resp.ContentLength)
		return x.end(resp, pump(x.w, resp.Body, resp.ContentLength, x.flush))
	case httpecho.IsPiece(resp):
		return x.respondInRange(resp)
	}
	format, encoding := scrub.FormatOf(resp.Header.Get("Content-Type")), strings.Join(resp.Header["Content-Encoding"], ",")
	switch framingOf(resp.Header.Get("Content-Type")) {
	case enveloped, inAWSEvents:
		return x.respondInEnvelopes(resp, encoding)
	case counted:
		format = scrub.SameLength
	}
	if resp.ContentLength > 0 && resp.ContentLength <= maxWhole && format != scrub.EventStream {
		return x.respondWhole(resp, format, encoding)
	}
	return x.stream(resp, resp.Body, format, encoding)
}

func (x *Exchange) countPiling(resp *http.Response) {
	if resp.ProtoMajor == 2 && (resp.ContentLength == unknownLength || resp.ContentLength > bufferSize) {
		resp.Body = newPilingBody(x.out.Context(), resp.Body)
	}
}

// begin writes the header, with nothing that the server would add by itself.
func (x *Exchange) begin(resp *http.Response, length int64) {
	header := x.w.Header()
	header["Date"], header["Content-Type"], header["Content-Length"] = nil, nil, nil
	declared := resp.Header["Content-Length"]
	x.copyHeader(header, resp.Header, "")
	switch {
	case length == unknownLength:
		header["Content-Length"] = nil
	case length != resp.ContentLength, declared != nil && length > 0:
		header["Content-Length"] = []string{strconv.FormatInt(length, 10)}
	}
	for name := range resp.Trailer {
		if !x.echoes(name) {
			header.Add("Trailer", name)
		}
	}
	x.w.WriteHeader(resp.StatusCode)
}

func (x *Exchange) end(resp *http.Response, err error) error {
	// A destination may end its answer cleanly when the call is cut off.
	if err = cmp.Or(err, x.out.Context().Err()); err != nil {
		return fmt.Errorf("%w: %w", ErrBroken, err)
	}
	header := x.w.Header()
	for name := range resp.Trailer {
		delete(header, name) // or a header of the same name is sent again
	}
	x.copyHeader(header, resp.Trailer, http.TrailerPrefix)
	return nil
}

func (x *Exchange) flush() error { return http.NewResponseController(x.w).Flush() }

// pump copies a body, and flushes before any read that may have to wait. So a
// body that is all there goes out with its header in one write.
func pump(to io.Writer, from io.Reader, length int64, flush func() error) error {
	buffer := getBuffer()
	defer putBuffer(buffer)
	for waits := length == unknownLength || length > bufferSize; ; {
		if waits {
			if err := flush(); err != nil {
				return err
			}
		}
		n, err := from.Read(buffer[:])
		if n > 0 {
			if _, err := to.Write(buffer[:n]); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		length -= int64(n)
		waits = length != 0
	}
}

func withheld(reason string) error {
	return problem.New(client.CodeDestinationFailed, "the request was sent, but its response cannot be scrubbed and is withheld: %s", reason)
}
