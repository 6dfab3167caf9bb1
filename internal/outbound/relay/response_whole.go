package relay

import (
	"bytes"
	"io"
	"net/http"

	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

// respondWhole keeps a small body's Content-Length true, and its encoding if it has no value.
func (x *Exchange) respondWhole(resp *http.Response, format scrub.Format, encoding string) error {
	ctx := x.out.Context()
	if err := budget.Take(ctx, wholeCopies*int(resp.ContentLength)); err != nil {
		return noRoom(err)
	}
	buffer := getBuffer()
	defer putBuffer(buffer)
	raw := buffer[:min(resp.ContentLength, bufferSize)]
	if resp.ContentLength > bufferSize {
		raw = make([]byte, resp.ContentLength)
	}
	if _, err := io.ReadFull(resp.Body, raw); err != nil {
		return Failure(err)
	}
	if _, err := io.Copy(io.Discard, resp.Body); err != nil { // trailers come at the body's end
		return Failure(err)
	}
	data, fits := scrubWhole(x.Scrubber, raw, format)
	if scrub.IsPacked(encoding) {
		// One with a value is streamed. Many servers declare a length only if a body has
		// compressed well, which it does when a guess in it repeats an echoed value.
		clean, err := x.unpacksClean(raw, format, encoding)
		if err != nil {
			return err
		}
		fits = clean && bytes.Equal(data, raw)
	}
	if !fits {
		return x.stream(resp, bytes.NewReader(raw), format, encoding)
	}
	if err := ctx.Err(); err != nil {
		return Failure(err) // the scrubber has given up
	}
	x.begin(resp, int64(len(data)))
	_, err := x.w.Write(data)
	return x.end(resp, err)
}

// unpacksClean reports whether a body unpacks to at most maxWhole bytes, with no value among them.
func (x *Exchange) unpacksClean(raw []byte, format scrub.Format, encoding string) (bool, error) {
	ctx := x.out.Context()
	buffer := getBuffer()
	defer putBuffer(buffer)
	plain, err := decodeWith(ctx, buffer, encoding, raw, maxWhole)
	if err != nil {
		return false, err
	}
	defer budget.Give(ctx, cap(plain))
	if len(plain) > maxWhole {
		return false, nil
	}
	scrubbing := (wholeCopies - 1) * len(plain)
	if err := budget.Take(ctx, scrubbing); err != nil {
		return false, noRoom(err)
	}
	defer budget.Give(ctx, scrubbing)
	scrubbed, _ := scrubWhole(x.Scrubber, plain, format)
	return bytes.Equal(scrubbed, plain), nil
}
