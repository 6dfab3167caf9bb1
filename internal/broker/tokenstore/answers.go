package tokenstore

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/text/httpecho"
	"github.com/sleight-secrets/sleight/internal/text/issued"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

const (
	// maxUnclearAnswer is the longest answer that is looked into for no more reason than that its request could not be.
	maxUnclearAnswer = 256 << 10
	// swapCopies is an answer as it is swapped, checked and masked.
	swapCopies = 6
)

// WithStandIns stores the tokens that a response gives out, and puts stand-ins in their place. Call has all
// the secrets that the request used, and scrubber masks them. After an error, the response is closed.
func (s Store) WithStandIns(ctx context.Context, call policy.Call, scrubber *scrub.Scrubber, request issued.Request, resp *http.Response) (*http.Response, error) {
	if !Guards(call) || resp.StatusCode < http.StatusOK || resp.StatusCode >= http.StatusBadRequest {
		return resp, nil
	}
	ask := request.Ask()
	if issued.InFragment(resp.Header) {
		ask = max(ask, issued.Asked)
	}
	if !mayHoldToken(ask, request, resp) {
		return resp, nil
	}
	if err := s.swapTokens(ctx, call, ask, issued.Answer{Request: request, Scrubber: scrubber, Now: time.Now()}, resp); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	return resp, nil
}

// Guards reports whether a call has a credential of Sleight's, which it could trade for a token.
func Guards(call policy.Call) bool {
	return len(call.Secrets) > 0 || (call.Tool != nil && len(call.Tool.Credentials) > 0)
}

// mayHoldToken spares streams the wait. An issuer says no-store, whatever its client asks.
func mayHoldToken(ask issued.Ask, request issued.Request, resp *http.Response) bool {
	switch {
	case ask == issued.NotAsked, ask < issued.Granting && issued.IsFramed(resp.Header):
		return false
	case ask > issued.Unclear:
		return true
	}
	return (resp.ContentLength > 0 && resp.ContentLength <= maxUnclearAnswer) ||
		(strings.Contains(resp.Header.Get("Content-Type"), "/json") && strings.Contains(resp.Header.Get("Cache-Control"), "no-store")) ||
		request.HidesGrant()
}

func (s Store) swapTokens(ctx context.Context, call policy.Call, ask issued.Ask, answer issued.Answer, resp *http.Response) error {
	if ask > issued.Unclear && httpecho.IsPiece(resp) {
		return tokenWithheld("it is a part of a body; ask without a Range")
	}
	body, err := peekBody(ctx, resp)
	if err != nil {
		return err
	}
	if ask < issued.Asked && !issued.IsTokenResponse(body) {
		return nil
	}
	if len(body) > issued.MaxAnswerSize {
		return tokenWithheld("it has over " + strconv.Itoa(issued.MaxAnswerSize>>20) + " MiB")
	}
	if err := budget.Take(ctx, swapCopies*len(body)); err != nil {
		return tokenWithheld(problem.From(err).Detail)
	}
	if body, err = answer.Swap(ask, resp.StatusCode, resp.Header, body); err != nil {
		return tokenWithheld(err.Error())
	}
	if len(answer.Tokens) == 0 {
		return nil
	}
	if len(call.Secrets) == 0 {
		return tokenWithheld("a token that an integration's own credential was traded for has no grant to end with; " +
			"have an operator put that credential in a secret, so that the agent gets a stand-in, or define an api tool with a fixed URL, which returns the token")
	}
	if err := s.Keep(ctx, call, answer.Tokens); err != nil {
		return err
	}
	_ = resp.Body.Close()
	for _, ofOldBody := range []string{"Content-Encoding", "Content-Md5", "Content-Digest", "Digest", "Etag"} {
		resp.Header.Del(ofOldBody)
	}
	resp.Header.Set("Content-Length", strconv.Itoa(len(body)))
	resp.Body, resp.ContentLength, resp.Trailer = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
	return nil
}

// peekBody unpacks a body, up to one byte more than issued.MaxAnswerSize, and leaves it to be read as it came.
func peekBody(ctx context.Context, resp *http.Response) ([]byte, error) {
	const limit = issued.MaxAnswerSize + 1
	if resp.Body == http.NoBody || resp.ContentLength == 0 {
		return nil, nil
	}
	encoding, size := strings.Join(resp.Header["Content-Encoding"], ","), resp.ContentLength
	if scrub.IsPacked(encoding) {
		size = -1 // how well an echo compressed must not show in the memory that it takes
	}
	raw, err := budget.ReadAll(ctx, resp.Body, size, limit)
	if err != nil {
		return nil, unreadAnswer(err)
	}
	resp.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(raw), resp.Body), resp.Body}
	if !scrub.IsPacked(encoding) || len(raw) == limit || len(raw) == 0 {
		return raw, nil
	}
	unpacked, err := scrub.Unpack(ctx, encoding, bytes.NewReader(raw))
	if err != nil {
		return nil, unreadAnswer(err)
	}
	defer unpacked.Close()
	body, err := budget.ReadAll(ctx, unpacked, -1, limit)
	if err != nil {
		return nil, unreadAnswer(err)
	}
	return body, nil
}

func unreadAnswer(err error) error {
	if refusal, ok := problem.As(err); ok {
		return tokenWithheld(refusal.Detail)
	}
	if errors.Is(err, scrub.ErrEncoding) {
		return tokenWithheld("its Content-Encoding cannot be scrubbed; ask for gzip, deflate, br, zstd or identity")
	}
	return tokenWithheld("it broke off, or is not valid in the encoding that it names")
}

func tokenWithheld(reason string) error {
	return problem.New(client.CodeDestinationFailed, "the request was sent, but its response could hold a token and is withheld: %s", reason)
}
