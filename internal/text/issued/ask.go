package issued

import (
	"bytes"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	// MaxUsualBody is the longest request body that is looked into.
	MaxUsualBody = 16 << 10
	// MaxExchangeBody takes its place towards a token endpoint.
	MaxExchangeBody = 64 << 10
)

// Ask is how plainly a request asks for a token. The less plainly, the more
// its answer must look like a token's, so that ordinary answers stay as they are.
type Ask uint8

// The degrees.
const (
	// NotAsked was read whole, and names neither a grant nor a token endpoint.
	NotAsked Ask = iota
	// Unclear has a body that could not be read, and could hide a grant.
	Unclear
	// Likely posts or logs in to a path such as /token and names no grant, or is a form or a compressed body that could not be read.
	Likely
	// Asked goes to such a path with credentials in it, or with a body that could not be read.
	Asked
	// Granting names a grant_type, or asks GitHub for an installation's token or Google for a service account's.
	Granting
)

// Request is an HTTP request, with no secret value in its URL.
type Request struct {
	Method string
	URL    *url.URL
	Header http.Header
	// Body counts only if Unread is not set.
	Body   []byte
	Unread bool
	// SawGrant, if it is set, tells whether a GrantWatch has found anything in a body that is Unread.
	SawGrant func() bool
}

// Ask reads the request as the laxest receiver would.
func (r Request) Ask() Ask {
	named := members{}
	named.addForm(r.URL.RawQuery)
	clear := r.readBody(named)
	segments := segmentsOf(r.URL.Path)
	atEndpoint := slices.ContainsFunc(segments, namesEndpoint)
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	switch {
	case named.hasAny("granttype"), !reads && slices.Contains(segments, "installations") && slices.Contains(segments, "accesstokens"), atEndpoint && impersonates(segments):
		return Granting
	case atEndpoint && (!clear || named.hasAny("clientsecret", "clientassertion", "assertion", "code", "refreshtoken")):
		return Asked
	case atEndpoint && (!reads || r.tradesLogin(segments)), !clear && (r.isForm() || r.Header["Content-Encoding"] != nil):
		return Likely
	case !clear:
		return Unclear
	}
	return NotAsked
}

// tradesLogin knows how a container registry gives out tokens. Any other GET may be for a stored file, such as token.json.
func (r Request) tradesLogin(segments []string) bool {
	return segments[len(segments)-1] == "token" && r.hasBasic()
}

func (r Request) hasBasic() bool {
	const basic = "basic "
	return slices.ContainsFunc(r.Header["Authorization"], func(value string) bool {
		return len(value) >= len(basic) && strings.EqualFold(value[:len(basic)], basic)
	})
}

func (r Request) isForm() bool {
	return slices.ContainsFunc(r.Header["Content-Type"], func(t string) bool { return strings.Contains(strings.ToLower(t), "x-www-form-urlencoded") })
}

// readBody reports whether every receiver would find the same fields.
func (r Request) readBody(named members) (clear bool) {
	if r.Unread || len(r.Body) == 0 {
		return !r.Unread
	}
	contentType := strings.ToLower(strings.Join(r.Header["Content-Type"], ","))
	media, params, _ := strings.Cut(contentType, ";")
	plain := r.Header["Content-Encoding"] == nil && (params == "" || strings.TrimSpace(params) == "charset=utf-8")
	isJSON := named.addJSON(r.Body)
	if r.isForm() {
		named.addForm(string(r.Body))
		return plain && bytes.IndexByte(r.Body, 0) < 0
	}
	// A receiver that takes JSON for a form would start a field at an ampersand.
	return plain && isJSON && !strings.Contains(media, "multipart") && bytes.IndexByte(r.Body, '&') < 0
}

// segmentsOf undoes the spellings that lead to one handler: escapes, case, parameters and a file's extension.
func segmentsOf(path string) (segments []string) {
	for segment := range strings.FieldsFuncSeq(unescape(unescape(path)), func(r rune) bool { return r == '/' || r == '\\' || r == ';' }) {
		segment = strings.ToLower(strings.ToUpper(segment))
		if stem, _, dotted := strings.Cut(segment, "."); dotted {
			segments = append(segments, fold(stem))
		}
		segments = append(segments, fold(segment))
	}
	return segments
}

// namesEndpoint also knows Slack's oauth.v2.access.
func namesEndpoint(segment string) bool {
	return strings.HasSuffix(strings.TrimSuffix(segment, "s"), "token") || (strings.HasPrefix(segment, "oauth") && strings.HasSuffix(segment, "access"))
}

// IsEndpoint reports whether a path looks like that of a token endpoint.
func IsEndpoint(path string) bool { return slices.ContainsFunc(segmentsOf(path), namesEndpoint) }

// MayRenew reports whether a refresh token may go into the body of a request
// to a URL. Any other place on its secret's hosts might store that body, and show it later.
func MayRenew(issuer, destination string) bool {
	if issuer == destination {
		return true
	}
	// Some issuers have a second endpoint beside the first.
	at := strings.LastIndexByte(issuer, '/') + 1
	rest, beside := strings.CutPrefix(destination, issuer[:at])
	return beside && slices.Contains([]string{"token", "refresh", "refreshtoken", "tokenrefresh"}, fold(rest))
}
