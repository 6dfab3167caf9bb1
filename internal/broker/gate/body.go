package gate

import (
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

const (
	// maxShownBody is how much of a body is read for its approver. That takes padding far beyond what a service accepts.
	maxShownBody = 16 << 20
	// copies covers a body or arguments as they are built, spelled with placeholders and taken apart.
	copies = 4
)

// isReadable reports whether a body needs no unpacking, and so little memory that every call is given it.
func isReadable(header http.Header, size int) bool {
	const small = 4 << 10
	return size <= small && header["Content-Encoding"] == nil
}

// unpacked is unpack with the memory to take the body apart.
func unpacked(ctx context.Context, header http.Header, body io.Reader, limit int) (data []byte, whole bool) {
	data, whole = unpack(ctx, header, body, limit)
	if budget.Take(ctx, (copies-1)*len(data)) != nil {
		return nil, false
	}
	return data, whole
}

// unpack is up to limit bytes of a body as its receiver will read it, and reports whether that is all.
func unpack(ctx context.Context, header http.Header, body io.Reader, limit int) (data []byte, whole bool) {
	plain, err := scrub.Unpack(ctx, strings.Join(header.Values("Content-Encoding"), ","), body)
	if err != nil {
		return nil, false
	}
	defer plain.Close()
	data, err = budget.ReadAll(ctx, plain, 0, limit+1)
	return data, err == nil && len(data) <= limit
}
