package scrub

import (
	"bufio"
	"compress/flate"
	"compress/zlib"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/sleight-secrets/sleight/internal/base/budget"
)

const (
	// maxCodings bounds a stacked Content-Encoding, each layer of which costs a window.
	maxCodings = 3
	// maxZstdWindow is the limit that RFC 9659 sets for HTTP. The other
	// formats bound themselves: brotli at 16 MiB, deflate at 32 KiB.
	maxZstdWindow = 8 << 20
	// decoderMemory is a decoder's buffers and tables, and all of deflate's window.
	decoderMemory = 64 << 10

	// The inner layers of stacked codings may unpack to innerAllowance, and to
	// innerRatio times what the last one gives. More is work for nothing.
	innerAllowance = 256 << 10
	innerRatio     = 8
)

// ErrEncoding means that a body cannot be read, and so must not be passed on.
// It never quotes the header, which could itself echo a value.
var ErrEncoding = errors.New("the response's Content-Encoding cannot be scrubbed")

var errHollow = errors.New("the response's stacked codings unpack to far more than their content")

// plainLabel matches what servers put in Content-Encoding by mistake: a word for
// "none", a mail encoding that changes nothing, a media type, or a character set
// that keeps ASCII as it is.
var plainLabel = regexp.MustCompile(`^(none|null|false|raw|plain|text|json|binary|[78]bit|text/[\w.+-]+|application/(json|xml|octet-stream)|` +
	`(charset=)?(utf[-_]?8|(us-)?ascii|latin-?\d|iso[-_]?8859[-_]\d+|(windows-?|cp)125\d|gbk|gb2312|gb18030|big5|shift[-_]jis|euc-(jp|kr)|koi8-[ru]))$`)

func isPlain(name string) bool {
	return name == "" || name == "identity" || name != "gzip" && plainLabel.MatchString(name)
}

func codingName(text string) string { return strings.ToLower(strings.Trim(text, " \t\"")) }

// IsPacked reports whether a Content-Encoding names a compression, or anything unknown.
func IsPacked(contentEncoding string) bool {
	for text := range strings.SplitSeq(contentEncoding, ",") {
		if !isPlain(codingName(text)) {
			return true
		}
	}
	return false
}

// Unpack undoes a Content-Encoding, until ctx ends. It reads nothing before the
// first Read, and an empty body stays empty. The decoders' memory is taken from
// the call's budget; Close gives it back, and leaves r open. The caller bounds
// how much it reads.
func Unpack(ctx context.Context, contentEncoding string, r io.Reader) (io.ReadCloser, error) {
	if contentEncoding == "" {
		return io.NopCloser(r), nil
	}
	var layers []*unpacker
	for text := range strings.SplitSeq(contentEncoding, ",") {
		next := &unpacker{ctx: ctx}
		switch name := codingName(text); {
		case name == "gzip", name == "x-gzip":
			next.open = openGzip
		case name == "deflate":
			next.open = openDeflate
		case name == "br":
			next.open, next.window = openBrotli, brotliWindow
		case name == "zstd":
			// Any later frame may ask for the largest window.
			next.open, next.window = openZstd, func(byte) int { return maxZstdWindow + 1<<20 }
		case isPlain(name):
			continue
		default:
			return nil, fmt.Errorf("%w: ask for gzip, deflate, br, zstd or identity", ErrEncoding)
		}
		if layers = append(layers, next); len(layers) > maxCodings {
			return nil, fmt.Errorf("%w: it stacks more than %d codings", ErrEncoding, maxCodings)
		}
	}
	body := io.NopCloser(r)
	for _, next := range slices.Backward(layers) {
		next.source, next.last = body, layers[0]
		body = next
	}
	return body, nil
}

// gzipReaders saves making a window and tables for each reply, which costs as much as unpacking a small one.
var gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}

// pooledGzip gives its decoder back at the end of the body, and not in Close, which may come while a Read waits.
type pooledGzip struct{ decoder *gzip.Reader }

func openGzip(r *bufio.Reader) (io.ReadCloser, error) {
	decoder := gzipReaders.Get().(*gzip.Reader)
	return io.NopCloser(&pooledGzip{decoder}), decoder.Reset(r)
}

func (g *pooledGzip) Read(p []byte) (int, error) {
	if g.decoder == nil {
		return 0, io.EOF
	}
	n, err := g.decoder.Read(p)
	if errors.Is(err, io.EOF) {
		gzipReaders.Put(g.decoder)
		g.decoder = nil
	}
	return n, err
}

// openDeflate takes the zlib wrapping that HTTP specifies, and the bare stream
// that some servers send.
func openDeflate(r *bufio.Reader) (io.ReadCloser, error) {
	head, err := r.Peek(2)
	if errors.Is(err, io.EOF) {
		return nil, io.ErrUnexpectedEOF
	} else if err != nil {
		return nil, err
	}
	if head[0]&0x8f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0 {
		return zlib.NewReader(r)
	}
	return flate.NewReader(r), nil
}

func openBrotli(r *bufio.Reader) (io.ReadCloser, error) {
	return io.NopCloser(brotli.NewReader(r)), nil
}

// brotliWindow bounds the window that a stream's first byte declares (RFC 7932, section 9.1).
func brotliWindow(first byte) int {
	if first&1 == 0 {
		return 1 << 16
	}
	return 1 << (17 + first>>1&7)
}

func openZstd(r *bufio.Reader) (io.ReadCloser, error) {
	decoder, err := zstd.NewReader(r,
		zstd.WithDecoderConcurrency(1), // no goroutine reads ahead
		zstd.WithDecoderLowmem(true),
		zstd.WithDecoderMaxWindow(maxZstdWindow),
		zstd.WithDecoderMaxMemory(maxZstdWindow))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// unpacker undoes one layer. It opens its decoder at the first Read, since opening reads a header.
type unpacker struct {
	ctx    context.Context
	source io.ReadCloser
	open   func(*bufio.Reader) (io.ReadCloser, error)
	// window, if set, is the memory that a stream with this first byte may need.
	window func(first byte) int
	// last is the layer that gives the content.
	last *unpacker

	decoder  io.ReadCloser
	taken    int
	unpacked int64
	err      error
}

func (u *unpacker) Read(p []byte) (int, error) {
	switch {
	case u.err != nil:
	case u.ctx.Err() != nil:
		u.err = u.ctx.Err()
	case u.unpacked > innerAllowance+innerRatio*u.last.unpacked:
		u.err = errHollow
	case u.decoder == nil:
		u.err = u.start()
	}
	if u.err != nil {
		return 0, u.err
	}
	n, err := u.decoder.Read(p)
	u.unpacked += int64(n)
	return n, err
}

func (u *unpacker) start() error {
	// A decoder can go through any amount of input in one Read, if it unpacks to nothing.
	buffered := bufio.NewReader(untilDone{u.ctx, u.source})
	first, err := buffered.Peek(1)
	if err != nil {
		return err
	}
	memory := decoderMemory
	if u.window != nil {
		memory += u.window(first[0])
	}
	if err := budget.Take(u.ctx, memory); err != nil {
		return err
	}
	u.taken = memory
	decoder, err := u.open(buffered)
	if err != nil {
		return err
	}
	u.decoder = decoder
	return nil
}

func (u *unpacker) Close() error {
	if u.decoder != nil {
		// A decoder's Close only repeats an error that Read has reported.
		_ = u.decoder.Close()
	}
	budget.Give(u.ctx, u.taken)
	u.decoder, u.taken, u.err = nil, 0, io.ErrClosedPipe
	return u.source.Close()
}

type untilDone struct {
	ctx    context.Context
	source io.Reader
}

func (r untilDone) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.source.Read(p)
}
