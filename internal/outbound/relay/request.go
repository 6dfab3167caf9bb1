// Package relay rewrites proxied HTTP: it finds and fills the placeholders of a
// request, and scrubs the response. It decides nothing. The broker says what
// may be filled, and supplies the values and the way out.
package relay

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/place"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/text/standin"
)

// Request is a client's request, with its placeholders found.
type Request struct {
	// URL is the destination, with placeholders in the place of values.
	URL *url.URL

	in *http.Request
	// rawPath is the path as the client spelled it.
	rawPath     string
	path, query placeholder.Text
	fields      []field
	body        body
	// webhooks has the start that the path leaves out of each value that is a URL.
	webhooks map[secret.Key]string
	// inMessage is the keys that resolve in a WebSocket's first message, and where.
	inMessage place.Allowed
	// granted has the stand-ins that are looked for after the headers. Any other is text there.
	granted  *standin.Index
	unfilled unfilled
}

// field is a header's value that has placeholders.
type field struct {
	name  string
	index int
	text  placeholder.Text
	// scheme is "Basic " if text is what the credentials decode to.
	scheme string
}

// Read parses a request for an origin, whatever its own Host says. It leaves
// the body unread. The caller must Close the Request.
func Read(in *http.Request, origin *url.URL, standIns *standin.Index) (*Request, error) {
	target := in.RequestURI
	if in.URL.Scheme != "" {
		_, target, _ = strings.Cut(target, "://")
		target = target[strings.IndexAny(target+"/", "/?"):]
	}
	if strings.Contains(target, "#") || in.URL.Opaque != "" {
		return nil, problem.Invalid("a request's target is a path and a query; write a # in them as %%23")
	}
	r := &Request{in: in, body: body{upload: upload{source: in.Body, http2: in.ProtoMajor == 2}}}
	if body, ok := in.Body.(inMemory); ok {
		r.body.arrived = body.all
	}
	if r.rawPath, _, _ = strings.Cut(target, "?"); r.rawPath == "" {
		r.rawPath = "/"
	}
	r.URL = &url.URL{Scheme: origin.Scheme, Host: origin.Host, RawQuery: in.URL.RawQuery, ForceQuery: in.URL.ForceQuery}
	if err := setPath(r.URL, r.rawPath); err != nil {
		return nil, err
	}
	if err := r.parseURL(standIns); err != nil {
		return nil, err
	}
	for name, values := range in.Header {
		for i, value := range values {
			if f := parseField(finder{verbatim, standIns}, name, value); f.text != nil && !hopByHop(in.Header, name) {
				f.index = i
				r.fields = append(r.fields, f)
			}
		}
	}
	return r, nil
}

// parseURL also spells stand-ins as placeholders in r.URL, since in an audit event one would look like a leak.
func (r *Request) parseURL(standIns *standin.Index) error {
	r.path, r.query = finder{inPath, standIns}.parse(r.rawPath), finder{inForm, standIns}.parse(r.URL.RawQuery)
	if standIns != nil && r.query != nil {
		r.URL.RawQuery = r.query.String()
	}
	if standIns == nil || r.path == nil {
		return nil
	}
	r.findWebhooks(finder{inPath, standIns})
	return setPath(r.URL, r.path.String())
}

// setPath keeps the client's escapes. Left to itself, url.URL spells the whole
// path anew if it has one character such as "{", which turns %2F into a slash.
func setPath(u *url.URL, raw string) (err error) {
	if u.Path, err = url.PathUnescape(raw); err != nil {
		return problem.Invalid("the path has a %% that starts no escape; write it as %%25")
	}
	if u.RawPath = raw; u.EscapedPath() == raw {
		return nil
	}
	var escaped []byte
	for _, c := range []byte(raw) {
		if secret.IsKeyByte(c) || strings.IndexByte("/.~%!$&'()*+,;=:@[]", c) >= 0 {
			escaped = append(escaped, c)
		} else {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		}
	}
	u.RawPath = string(escaped)
	return nil
}

func parseField(f finder, name, value string) field {
	const basic = "basic "
	if text := f.parse(value); text != nil {
		return field{name: name, text: text}
	}
	if len(value) <= len(basic) || !strings.EqualFold(value[:len(basic)], basic) {
		return field{}
	}
	decoded, err := base64.RawStdEncoding.DecodeString(strings.Trim(value[len(basic):], " ="))
	if err != nil {
		return field{}
	}
	return field{name: name, text: f.parse(string(decoded)), scheme: value[:len(basic)]}
}

func (f field) fill(values placeholder.Values) (string, error) {
	if f.scheme == "" {
		return f.text.FillHeader(values)
	}
	credentials, err := f.text.Fill(values, placeholder.Raw)
	return f.scheme + base64.StdEncoding.EncodeToString([]byte(credentials)), err
}

// fillURL also returns the path as it is to be sent.
func (r *Request) fillURL(values placeholder.Values) (u *url.URL, rawPath string, err error) {
	u, rawPath = new(*r.URL), r.rawPath
	if r.path != nil {
		if rawPath, err = fillEscaped(r.path, values, r.inPathAs); err != nil {
			return nil, "", err
		}
		if err := setPath(u, rawPath); err != nil {
			return nil, "", err
		}
	}
	if r.query != nil {
		u.RawQuery, err = fillEscaped(r.query, values, func(secret.Key) placeholder.Encoding { return placeholder.Percent })
	}
	r.addWebhookQueries(u, values)
	return u, rawPath, err
}

// fillHeader works on a copy, so that the front door's request never holds a value.
func (r *Request) fillHeader(values placeholder.Values) (http.Header, error) {
	in := r.in.Header
	out := make(http.Header, len(in)+1)
	out["User-Agent"] = nil // or the transport adds its own
	for name, values := range in {
		if !hopByHop(in, name) {
			out[name] = values
		}
	}
	if httpguts.HeaderValuesContainsToken(in["Te"], "trailers") {
		out["Te"] = []string{"trailers"}
	}
	for _, f := range r.fields {
		filled, err := f.fill(values)
		if err != nil {
			return nil, err
		}
		out[f.name] = slices.Clone(out[f.name])
		out[f.name][f.index] = filled
	}
	return out, nil
}

// host is the client's spelling of the origin, or the origin's own if the
// client named something else: a value must not reach another virtual host.
func (r *Request) host() string {
	if r.in.Host == r.URL.Host {
		return r.in.Host
	}
	named := &url.URL{Scheme: r.URL.Scheme, Host: r.in.Host}
	port := secret.Port(r.URL)
	if secret.CanonicalHost(named.Hostname()) == r.URL.Hostname() && secret.Port(named) == port {
		return r.in.Host
	}
	if port == secret.Port(&url.URL{Scheme: r.URL.Scheme}) {
		return strings.TrimSuffix(r.URL.Host, ":"+port)
	}
	return r.URL.Host
}

// hopByHop reports whether a header is for one connection, and not for the other end.
func hopByHop(header http.Header, name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade":
		return true
	}
	return httpguts.HeaderValuesContainsToken(header["Connection"], name)
}
