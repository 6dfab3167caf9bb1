package relay

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

// decodeUpTo returns more than limit bytes only if there are more. It takes their capacity from the budget.
func decodeUpTo(ctx context.Context, encoding string, packed []byte, limit int) ([]byte, error) {
	buffer := getBuffer()
	defer putBuffer(buffer)
	plain, err := decodeWith(ctx, buffer, encoding, packed, limit)
	if cap(plain) < bufferSize {
		plain = slices.Clip(slices.Clone(plain))
	}
	return plain, err
}

// decodeWith is decodeUpTo with a result that lies in the buffer if it fits.
// What it takes depends on the unpacked size alone, since the packed size must not show.
func decodeWith(ctx context.Context, buffer *[bufferSize]byte, encoding string, packed []byte, limit int) (plain []byte, err error) {
	decoder, err := scrub.Unpack(ctx, encoding, bytes.NewReader(packed))
	if err != nil {
		return nil, Failure(err)
	}
	defer decoder.Close()
	first := bytes.NewBuffer(buffer[:0])
	if _, err = io.CopyN(first, decoder, bufferSize-bytes.MinRead); errors.Is(err, io.EOF) {
		plain, err = slices.Clip(first.Bytes()), budget.Take(ctx, first.Len())
	} else if err == nil {
		plain, err = budget.ReadAll(ctx, io.MultiReader(first, decoder), 2*bufferSize, limit+1)
	}
	if _, refused := problem.As(err); refused {
		return nil, noRoom(err)
	} else if err != nil {
		return nil, withheld("the response is not valid in the encoding that it names; ask for identity")
	}
	return plain, nil
}
