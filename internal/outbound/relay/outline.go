package relay

import (
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

// Outline is a request as its receiver will get it, but for its URL and body, with placeholders in the place of values.
type Outline struct {
	Method string
	Header http.Header
	// Length is the body's, and negative if that is not known.
	Length int64
	// Upgrade is the protocol that the connection may switch to.
	Upgrade string
}

// Outline reads none of the body.
func (r *Request) Outline() (Outline, error) {
	var keys []secret.Key
	for _, f := range r.fields {
		keys = append(keys, f.text.Keys()...)
	}
	header, err := r.fillHeader(placeholder.Unfilled(keys))
	return Outline{Method: r.in.Method, Header: header, Length: r.in.ContentLength, Upgrade: wantedUpgrade(r.in.Header)}, err
}

// Glance is Outline for a reader that looks at no credential, and changes nothing. It
// spares most requests a copy of their header, which then has its hop-by-hop lines too.
func (r *Request) Glance() (Outline, error) {
	header := r.in.Header
	connection := header["Connection"]
	dropsOthers := len(connection) > 1 || (len(connection) == 1 && !strings.EqualFold(connection[0], "keep-alive"))
	describesBody := func(f field) bool { return strings.HasPrefix(f.name, "Content-") }
	if dropsOthers || header["Upgrade"] != nil || slices.ContainsFunc(r.fields, describesBody) {
		return r.Outline()
	}
	return Outline{Method: r.in.Method, Header: header, Length: r.in.ContentLength}, nil
}

// Trailer is complete once the body has been read.
func (r *Request) Trailer() http.Header { return r.in.Trailer }

// LateKeys is the secrets that may yet turn up in a request that FillsLate.
func (r *Request) LateKeys() (keys []secret.Key) {
	for key := range r.inMessage {
		keys = append(keys, key)
	}
	if r.StreamsFilled() {
		for key := range r.body.fillable {
			keys = append(keys, key)
		}
	}
	return keys
}

// wantedUpgrade leaves out h2c, which would carry more requests that nobody checks.
func wantedUpgrade(in http.Header) string {
	if !httpguts.HeaderValuesContainsToken(in["Connection"], "Upgrade") || httpguts.HeaderValuesContainsToken(in["Upgrade"], "h2c") {
		return ""
	}
	return in.Get("Upgrade")
}
