package relay

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"net/http"

	"github.com/sleight-secrets/sleight/internal/scrub"
)

const (
	compressedFlag = 1
	// maxCompressedMessage bounds a message that must be held, both before and after it is decompressed.
	maxCompressedMessage = 16 << 20
)

// respondInEnvelopes scrubs each message by itself, so that none waits for the next.
func (x *Exchange) respondInEnvelopes(resp *http.Response, encoding string) error {
	if encoded(encoding) {
		return withheld("a stream of messages must not have a Content-Encoding; ask for identity")
	}
	compression := cmp.Or(resp.Header.Get("Grpc-Encoding"), resp.Header.Get("Connect-Content-Encoding"))
	x.begin(resp, unknownLength)
	for {
		if err := http.NewResponseController(x.w).Flush(); err != nil {
			return x.end(resp, err)
		}
		var prefix [5]byte
		_, err := io.ReadFull(resp.Body, prefix[:])
		if errors.Is(err, io.EOF) {
			return x.end(resp, nil)
		}
		if err == nil {
			err = x.relayMessage(prefix, resp.Body, compression)
		}
		if err != nil {
			return x.end(resp, err)
		}
	}
}

func (x *Exchange) relayMessage(prefix [5]byte, body io.Reader, compression string) error {
	const knownFlags = compressedFlag | 0x02 | 0x80 // and the last message of Connect and of gRPC-Web
	if prefix[0]&^knownFlags != 0 {
		return errors.New("the body is not the stream of messages that its Content-Type names")
	}
	size := int64(binary.BigEndian.Uint32(prefix[1:]))
	message := &exactReader{body, size}
	if prefix[0]&compressedFlag == 0 && size > bufferSize {
		if _, err := x.w.Write(prefix[:]); err != nil {
			return err
		}
		return x.scrubTo(x.w, message, scrub.SameLength)
	}
	tooLarge := errors.New("a compressed message has over 16 MiB, or names no known encoding")
	if size > maxCompressedMessage {
		return tooLarge
	}
	data, err := io.ReadAll(message)
	if err != nil {
		return err
	}
	if prefix[0]&compressedFlag != 0 {
		if data, err = decodeUpTo(compression, data, maxCompressedMessage); err != nil || len(data) > maxCompressedMessage || !encoded(compression) {
			return tooLarge
		}
	}
	frame := binary.BigEndian.AppendUint32([]byte{prefix[0] &^ compressedFlag}, uint32(len(data)))
	_, err = x.w.Write(append(frame, x.Scrubber.Bytes(data, scrub.SameLength)...))
	return err
}

// exactReader reads a number of bytes, and fails if there are fewer.
type exactReader struct {
	source io.Reader
	left   int64
}

func (r *exactReader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	n, err := r.source.Read(p[:min(int64(len(p)), r.left)])
	if r.left -= int64(n); r.left == 0 {
		return n, io.EOF
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
