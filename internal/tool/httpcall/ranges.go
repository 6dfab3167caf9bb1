package httpcall

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/sleight-secrets/sleight/internal/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
)

const (
	// minMargin also covers an access token, which is not among a call's values.
	minMargin = 64 << 10
	// widestSpelling is how many bytes an echo may take for one byte of a value.
	widestSpelling = 32
	toTheEnd       = 1 << 61
)

var oneRange = regexp.MustCompile(`^(?i:bytes)=(?:(\d{1,18})-(\d{0,18})|-([1-9]\d{0,17}))$`)

// byteRange is what a call asked for. Its ends could cut a value into pieces
// that no scrubber knows, so a margin on each side is fetched and scrubbed too.
type byteRange struct {
	// first is negative for a number of bytes from the end.
	first, last, margin int64
}

// widenRange returns nil unless the request has values, and is a GET of one range of bytes.
func widenRange(req *http.Request, values placeholder.Values) *byteRange {
	asked := req.Header["Range"]
	if len(asked) != 1 || len(values) == 0 || req.Method != http.MethodGet {
		return nil
	}
	found := oneRange.FindStringSubmatch(asked[0])
	if found == nil {
		return nil
	}
	r := &byteRange{last: toTheEnd, margin: minMargin}
	for _, value := range values {
		r.margin = max(r.margin, widestSpelling*int64(value.Len()))
	}
	number := func(digits string) int64 {
		n, _ := strconv.ParseInt(digits, 10, 64) // 18 digits fit
		return n
	}
	switch r.first = number(found[1]); {
	case found[3] != "":
		r.first = -number(found[3])
		asked[0] = fmt.Sprintf("bytes=%d", r.first-r.margin)
	case found[2] == "":
		asked[0] = fmt.Sprintf("bytes=%d-", max(0, r.first-r.margin))
	default:
		r.last = number(found[2])
		asked[0] = fmt.Sprintf("bytes=%d-%d", max(0, r.first-r.margin), r.last+r.margin)
	}
	req.Header.Del("Accept-Encoding") // a piece of a compressed body cannot be read
	return r
}

// isPiece is false for a range in another unit, such as rows.
func isPiece(resp *http.Response) bool {
	return resp.StatusCode == http.StatusPartialContent && resp.Body != http.NoBody &&
		strings.Contains(strings.ToLower(resp.Header.Get("Content-Range")+resp.Header.Get("Content-Type")), "byte")
}

// narrow makes a response the answer to r, which may be nil. It withholds a piece that lacks the margins.
func (r *byteRange) narrow(resp *http.Response, body *tool.Stream) error {
	withheld := tool.Fail("unreadable_response", "a part of a body could hold a part of a value; ask with GET and one Range of bytes, or for the whole")
	var start, end, size int64
	_, err := fmt.Sscanf(resp.Header.Get("Content-Range"), "bytes %d-%d/%d", &start, &end, &size)
	if err != nil || r == nil || start < 0 || size < 0 || resp.Header.Get("Content-Encoding") != "" {
		return withheld
	}
	first, last := r.first, min(r.last, size-1)
	if first < 0 {
		first = max(0, size+first)
	}
	if first > last {
		resp.StatusCode, *body = http.StatusRequestedRangeNotSatisfiable, tool.Stream{}
		resp.Header.Set("Content-Range", fmt.Sprintf("bytes */%d", size))
		return nil
	}
	// What arrived counts, and not what was announced.
	if end = start + int64(len(body.Data)) - 1; end < size-1 {
		last = min(last, end-r.margin)
	}
	if start > max(0, first-r.margin) || last < first {
		return withheld
	}
	resp.Header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, size))
	body.Window = &tool.Window{Start: int(first - start), End: int(last - start + 1)}
	return nil
}
