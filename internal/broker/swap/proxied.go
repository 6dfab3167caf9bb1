package swap

import (
	"bytes"
	"context"
	"encoding/base64"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/outbound/relay"
	"github.com/sleight-secrets/sleight/internal/text/issued"
	"github.com/sleight-secrets/sleight/internal/text/place"
	"github.com/sleight-secrets/sleight/internal/text/sigv4"
)

// slowBody is the wait for a body after which the agent's rights are looked at again.
const slowBody = 20 * time.Millisecond

// Proxied is the swaps of a proxied request, and what tells whether it asks for a token.
type Proxied struct {
	Swaps
	// Request is the respelled copy.
	Request *http.Request
	Asked   issued.Request
	// inFields has those that the body names.
	inFields place.Allowed
}

// InRequest leaves the client's request as it is, but for its body. It may wait for that, and Scope is then as of the wait's end.
func InRequest(ctx context.Context, s *policy.Scope, in *http.Request, origin *url.URL) (*Proxied, error) {
	in = in.WithContext(in.Context())
	w := &Proxied{Swaps: Swaps{Scope: s}, Request: in, Asked: issued.Request{Method: in.Method, URL: in.URL, Header: in.Header, Unread: in.ContentLength != 0}}
	reach, err := s.Reach(ctx)
	if err != nil {
		return nil, err
	}
	if reach.Names(origin) {
		if err := w.readBody(ctx, in); err != nil {
			return nil, err
		}
		if err := w.watchBody(ctx, in, origin); err != nil {
			return nil, err
		}
	}
	if err := w.inHeader(ctx, in); err != nil {
		return nil, err
	}
	return w, w.inBody(ctx, in)
}

// readBody takes a short body, and leaves it to be read again. A client that
// streams or waits for 100 Continue is not made to, but on its way to a token endpoint.
func (w *Proxied) readBody(ctx context.Context, in *http.Request) error {
	usual := in.ContentLength > 0 && in.ContentLength <= issued.MaxUsualBody && in.Header["Expect"] == nil
	if !usual && (in.ContentLength == 0 || in.ContentLength > issued.MaxExchangeBody || !issued.IsEndpoint(in.URL.Path) || issued.IsFramed(in.Header)) {
		return nil
	}
	// A body that is signed for AWS must stay as it is.
	if sigv4.Parse(in.Header, in.URL.RawQuery) != nil {
		return nil
	}
	started := time.Now()
	body, err := budget.ReadAll(ctx, in.Body, in.ContentLength, issued.MaxExchangeBody+1)
	if _, refused := problem.As(err); refused {
		return err
	} else if err != nil {
		return problem.Invalid("the request's body broke off; send it again")
	}
	if len(body) > issued.MaxExchangeBody {
		in.Body = readCloser{io.MultiReader(bytes.NewReader(body), in.Body), in.Body}
	} else {
		in.Body, w.Asked.Body, w.Asked.Unread = relay.InMemory(body), body, false
	}
	if time.Since(started) > slowBody {
		w.Scope, err = w.Scope.Again(ctx)
	}
	return err
}

// watchBody looks for a grant in a body that was not read, as it is sent. That is spared
// the calls whose only credential is a bearer token or an API key, which is not how a client asks for a token.
func (w *Proxied) watchBody(ctx context.Context, in *http.Request, origin *url.URL) error {
	if !w.Asked.Unread {
		return nil
	}
	if !w.Asked.LogsInAsClient() {
		keys, err := w.Scope.BodyKeys(ctx, &url.URL{Scheme: origin.Scheme, Host: origin.Host, Path: in.URL.Path, RawPath: in.URL.RawPath})
		if err != nil || len(keys) == 0 {
			return err
		}
	}
	watch := &issued.GrantWatch{}
	in.Body, w.Asked.SawGrant = readCloser{io.TeeReader(in.Body, watch), in.Body}, watch.Seen
	return nil
}

type readCloser struct {
	io.Reader
	io.Closer
}

func (w *Proxied) inHeader(ctx context.Context, in *http.Request) error {
	cloned := false
	for name, values := range in.Header {
		for i, value := range values {
			respelled, err := w.inCredential(ctx, name, value)
			if err != nil {
				return err
			}
			if respelled == "" {
				continue
			}
			if !cloned {
				in.Header, cloned = in.Header.Clone(), true
			}
			in.Header[name][i] = respelled
		}
	}
	return nil
}

// inCredential looks at a header's last word, or at both halves of Basic credentials. It is empty if nothing changes.
func (w *Proxied) inCredential(ctx context.Context, name, value string) (string, error) {
	at := strings.LastIndexByte(value, ' ') + 1
	scheme, words := value[:at], []string{value[at:]}
	basic := name == "Authorization" && strings.EqualFold(scheme, "basic ")
	if basic {
		decoded, _ := base64.StdEncoding.DecodeString(words[0]) // what is broken holds no stand-in
		words = strings.SplitN(string(decoded), ":", 2)
	}
	changed := false
	for i, word := range words {
		key, err := w.keyFor(ctx, word)
		if err != nil {
			return "", err
		}
		if key != "" {
			words[i], changed = key.Placeholder(), true
		}
	}
	switch {
	case !changed:
		return "", nil
	case basic:
		return scheme + base64.StdEncoding.EncodeToString([]byte(strings.Join(words, ":"))), nil
	}
	return scheme + words[0], nil
}

// inBody looks only into an exchange. An app may well save its refresh token elsewhere, and what it saves is the stand-in.
func (w *Proxied) inBody(ctx context.Context, in *http.Request) error {
	body := w.Asked.Body
	if !bytes.Contains(body, []byte("refresh_token")) && !bytes.Contains(body, []byte("assertion")) || w.Asked.Ask() < issued.Asked {
		return nil
	}
	fields := issued.Fields(body, func(name string) bool { return name == "refreshtoken" || name == "assertion" })
	for _, f := range slices.Backward(fields) {
		key, err := w.keyFor(ctx, f.Value)
		if err != nil {
			return err
		}
		if key == "" {
			continue
		}
		if w.inFields == nil {
			w.inFields = place.Allowed{}
		}
		w.inFields[key] = []client.Placement{client.PinField("refresh_token"), client.PinField("assertion")}
		body = slices.Concat(body[:f.Start], []byte(key.Placeholder()), body[f.End:])
		in.Body, in.ContentLength = relay.InMemory(body), int64(len(body))
	}
	return nil
}

// WithFields adds to the keys that resolve in a body, which are shared.
func (w *Proxied) WithFields(keys place.Allowed) place.Allowed {
	if len(w.inFields) == 0 {
		return keys
	}
	all := maps.Clone(w.inFields)
	maps.Copy(all, keys)
	return all
}
