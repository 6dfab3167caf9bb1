package relay

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/sleight-secrets/sleight/internal/scrub"
)

// byteRange is what a client asked for. A range could cut a value into pieces
// that no scrubber knows, so a margin around it is fetched and scrubbed too.
type byteRange struct {
	// first is negative for a number of bytes from the end.
	first, last int64
	margin      int64
}

const openEnded = math.MaxInt64 / 2

// widenRange drops a Range that it cannot widen, which asks for the whole.
func (x *Exchange) widenRange(header http.Header) {
	text := strings.ToLower(strings.Join(header["Range"], ","))
	if !strings.Contains(text, "bytes") {
		return
	}
	delete(header, "Range")
	wanted, ok := parseRange(text)
	if !ok || x.request.FillsLate() {
		return
	}
	wanted.margin = 1 << 10
	for _, value := range x.Values {
		const widestSpelling = 32
		wanted.margin = max(wanted.margin, widestSpelling*int64(value.Len()))
	}
	switch first := max(0, wanted.first-wanted.margin); {
	case wanted.first < 0:
		text = fmt.Sprintf("bytes=%d", wanted.first-wanted.margin)
	case wanted.last == openEnded:
		text = fmt.Sprintf("bytes=%d-", first)
	default:
		text = fmt.Sprintf("bytes=%d-%d", first, wanted.last+wanted.margin)
	}
	// A piece of a compressed body cannot be read.
	header["Range"], header["Accept-Encoding"], x.wanted = []string{text}, []string{"identity"}, &wanted
}

func parseRange(text string) (byteRange, bool) {
	text, isBytes := strings.CutPrefix(text, "bytes=")
	from, to, hasDash := strings.Cut(text, "-")
	first, firstOK := parseOffset(from)
	last, lastOK := parseOffset(to)
	switch {
	case !isBytes || !hasDash:
		return byteRange{}, false
	case from == "":
		return byteRange{first: -last, last: openEnded}, lastOK && last > 0
	case to == "":
		return byteRange{first: first, last: openEnded}, firstOK
	}
	return byteRange{first: first, last: last}, firstOK && lastOK && first <= last
}

func parseOffset(text string) (int64, bool) {
	n, err := strconv.ParseUint(text, 10, 61)
	return int64(n), err == nil
}

// isByteRange is false for a range in another unit, such as rows.
func isByteRange(resp *http.Response) bool {
	return resp.StatusCode == http.StatusPartialContent &&
		(strings.Contains(strings.ToLower(resp.Header.Get("Content-Range")), "bytes") || mediaType(resp.Header.Get("Content-Type")) == "multipart/byteranges")
}

func (x *Exchange) respondInRange(resp *http.Response) error {
	var gotFirst, gotLast, size int64
	_, err := fmt.Sscanf(resp.Header.Get("Content-Range"), "bytes %d-%d/%d", &gotFirst, &gotLast, &size)
	unusable := withheld("a part of a body could hold a part of a value; ask with GET and one Range of bytes, or for the whole")
	if err != nil || x.wanted == nil || encoded(strings.Join(resp.Header["Content-Encoding"], ",")) {
		return unusable
	}
	first, last := x.wanted.first, min(x.wanted.last, size-1)
	if first < 0 {
		first = max(0, size+first)
	}
	if first >= size {
		x.w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", size))
		x.w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
		return nil
	}
	if gotLast < size-1 {
		last = min(last, gotLast-x.wanted.margin)
	}
	if gotFirst < 0 || gotFirst > max(0, first-x.wanted.margin) || last < first {
		return unusable
	}
	resp.Header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, size))
	x.begin(resp, last-first+1)
	part := &window{to: x.w, skip: first - gotFirst, left: last - first + 1}
	return x.end(resp, x.scrubTo(part, &exactReader{resp.Body, gotLast - gotFirst + 1}, scrub.SameLength))
}

// window passes on a part of what is written to it.
type window struct {
	to         io.Writer
	skip, left int64
}

func (w *window) Write(p []byte) (int, error) {
	skipped := min(w.skip, int64(len(p)))
	kept := min(w.left, int64(len(p))-skipped)
	w.skip, w.left = w.skip-skipped, w.left-kept
	_, err := w.to.Write(p[skipped : skipped+kept])
	return len(p), err
}
