package issued

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

const (
	// MaxAnswerSize has room for the 500 repositories that GitHub may list beside a token.
	MaxAnswerSize = 4 << 20
	// MaxTokens is how many one answer may give out, or one request send.
	MaxTokens = 8
	// maxMentions is how often one text may name them.
	maxMentions = 8 * MaxTokens
)

var (
	errUnreadable = errors.New("it is in a format in which Sleight cannot find the token; ask for application/json")
	errTooMany    = fmt.Errorf("it has more than %d tokens, or one of over %d KiB", MaxTokens, MaxTokenSize>>10)
	errEchoed     = errors.New("it repeats a secret where a token belongs")

	ofGitHub = regexp.MustCompile(`^gh[sour]_`)
	// isBare is an answer that could be a token and nothing else.
	isBare = regexp.MustCompile(`^"?[\w.~+/-]{20,}=*"?\s*$`)
)

// IsTokenResponse reports whether a document, or its start, has a token at its top level along with what OAuth says of one.
func IsTokenResponse(body []byte) bool {
	if !bytes.Contains(body, []byte("oken")) {
		return false
	}
	top, isJSON := membersOf(body)
	if start := bytes.TrimSpace(body)[0]; !isJSON && len(top) == 0 && start != '{' && start != '[' {
		// XML and JSONP have no top level to go by. A link's parameter does not count.
		found := false
		eachField(body, func(name string) bool { return name == "accesstoken" }, func(f Field) { found = found || body[f.Start-1] != '=' })
		return found
	}
	return top.hasAny("accesstoken") && top.hasAny("tokentype", "expiresin", "expiretime")
}

func membersOf(body []byte) (top members, isJSON bool) {
	top = members{}
	if isJSON = top.addJSON(body); !isJSON && len(top) == 0 {
		top.addForm(string(body))
	}
	return top, isJSON
}

// InFragment reports whether a redirect hands over a token, as OAuth's implicit flow does.
func InFragment(header http.Header) bool {
	return slices.ContainsFunc(header["Location"], func(location string) bool {
		_, fragment, _ := strings.Cut(location, "#")
		return len(Fields([]byte(fragment), namesToken)) > 0
	})
}

func namesToken(name string) bool {
	return name == "accesstoken" || name == "refreshtoken" || name == "idtoken"
}

// Answer takes the tokens out of one response.
type Answer struct {
	Request Request
	// Scrubber masks the call's values.
	Scrubber *scrub.Scrubber
	Now      time.Time

	// Tokens are those that Swap has found.
	Tokens []Token
	top    members
}

// Swap puts stand-ins in the place of the tokens of a header, which it changes,
// and of an unpacked body. After an error, which quotes nothing, the response must be withheld.
func (a *Answer) Swap(ask Ask, status int, header http.Header, body []byte) ([]byte, error) {
	var isJSON bool
	a.top, isJSON = membersOf(body)
	swapped, found, err := a.swapIn(body)
	if err != nil {
		return nil, err
	}
	// Google also writes protobuf as JSON, in arrays that have no names.
	named := isJSON && !impersonates(segmentsOf(a.Request.URL.Path))
	if !found && status/100 == 2 && (isBare.Match(body) || (!named && a.hidesToken(ask, body))) {
		return nil, errUnreadable
	}
	for _, values := range header {
		for i, value := range values {
			text, _, err := a.swapIn([]byte(value))
			if err != nil {
				return nil, err
			}
			values[i] = string(text)
		}
	}
	if len(a.Tokens) == 0 {
		return body, nil
	}
	return a.maskCopies(header, swapped)
}

func (a *Answer) hidesToken(ask Ask, body []byte) bool {
	if len(bytes.TrimSpace(body)) == 0 || a.top.hasAny("error") {
		return false
	}
	return ask == Granting || bytes.Contains(bytes.ReplaceAll(body, []byte{0}, nil), []byte("access_token"))
}

// maskCopies is for a token that the answer repeats under another name. The call's
// values go first: a short token of the agent's own making, masked inside one, would confirm a guess.
func (a *Answer) maskCopies(header http.Header, body []byte) ([]byte, error) {
	var copies scrub.Scrubber
	for _, token := range a.Tokens {
		copies.Add(token.Value, token.StandIn)
	}
	for _, values := range header {
		for i, value := range values {
			values[i] = copies.String(a.Scrubber.String(value))
		}
	}
	format := scrub.FormatOf(header.Get("Content-Type"))
	// A small answer could otherwise grow by a long stand-in for each of many short tokens.
	limit := 2*len(body) + MaxTokens*MaxTokenSize
	for _, scrubber := range []*scrub.Scrubber{a.Scrubber, &copies} {
		if body = scrubber.UpTo(limit, body, format, true); len(body) > limit {
			return nil, errEchoed
		}
	}
	return body, nil
}

func (a *Answer) swapIn(text []byte) (swapped []byte, found bool, err error) {
	segments := segmentsOf(a.Request.URL.Path)
	plainlyNamed := slices.Contains(segments, "installations") || impersonates(segments)
	fields := slices.DeleteFunc(Fields(text, func(name string) bool { return namesToken(name) || name == "token" }), func(f Field) bool {
		return f.Name == "token" && !plainlyNamed && !ofGitHub.MatchString(f.Value)
	})
	if len(fields) == 0 {
		return text, false, nil
	}
	if len(fields) > maxMentions {
		return nil, true, errTooMany
	}
	var inPieces []byte
	done := 0
	for _, f := range fields {
		standIn, err := a.standInFor(f)
		if err != nil {
			return nil, true, err
		}
		before, written := text[done:f.Start], text[f.Start:f.End]
		swapped = append(append(swapped, before...), cmp.Or(standIn, string(written))...)
		inPieces = append(append(inPieces, a.Scrubber.Bytes(before, scrub.Text)...), a.Scrubber.Bytes(written, scrub.Text)...)
		done = f.End
	}
	// If an echoed value lies across a token's end, what is left of it would no longer be masked.
	if !bytes.Equal(append(inPieces, a.Scrubber.Bytes(text[done:], scrub.Text)...), a.Scrubber.Bytes(text, scrub.Text)) {
		return nil, true, errEchoed
	}
	return append(swapped, text[done:]...), true, nil
}

// standInFor is empty for a value that the agent can name already, such as a refresh token that stays the same.
func (a *Answer) standInFor(f Field) (string, error) {
	// The shape must tell nothing of a value that the answer echoes.
	masked := a.Scrubber.String(f.Value)
	if _, isSecret := placeholder.ParseData(masked).Only(placeholder.Secret); isSecret || IsStandIn(masked) {
		return "", nil
	}
	for _, token := range a.Tokens {
		if token.Value.Reveal() == f.Value {
			return token.StandIn, nil
		}
	}
	// The agent could have padded a value, to send it where it may not stand. Claims may well name a client's id.
	if masked != f.Value && len(claimsOf(f.Value)) == 0 {
		return "", errEchoed
	}
	if len(a.Tokens) == MaxTokens || len(f.Value) > MaxTokenSize {
		return "", errTooMany
	}
	token := Token{Kind: Bearer, Value: secret.NewValue(f.Value), StandIn: NewStandIn(masked), Expires: a.expiryOf(f.Name, claimsOf(f.Value))}
	if f.Name == "refreshtoken" {
		token.Kind = Refresh
	}
	a.Tokens = append(a.Tokens, token)
	return token.StandIn, nil
}

// claimsOf is empty unless the token is a JWT with an expiry.
func claimsOf(token string) members {
	claims := members{}
	if !isJWT.MatchString(token) {
		return nil
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	if err != nil || !claims.addJSON(payload) {
		return nil
	}
	return claims
}

func (a *Answer) expiryOf(name string, claims members) time.Time {
	texts := []string{a.top["expiresin"], a.top["expiresat"], a.top["expireson"], a.top["expires"], a.top["expiretime"], claims["exp"]}
	switch name {
	case "refreshtoken":
		texts = []string{a.top["refreshtokenexpiresin"], a.top["refreshexpiresin"]}
	case "idtoken":
		texts = append([]string{claims["exp"]}, texts...)
	}
	if lifetime := Lifetime(a.Now, texts...); lifetime > 0 {
		return a.Now.Add(lifetime)
	}
	return time.Time{}
}

// Lifetime takes the first text that names a time to come, or is 0. Providers write 0
// or -1 for a token that does not expire, and some write a date for a duration.
func Lifetime(now time.Time, texts ...string) time.Duration {
	// No token lasts as long as these, which are 2001 in Unix seconds and milliseconds.
	const dateInSeconds, dateInMillis = 1e9, 1e12
	for _, text := range texts {
		text = strings.TrimSpace(text)
		seconds, _ := strconv.ParseFloat(strings.TrimSuffix(text, "s"), 64) // zero if it is no number
		if date, err := time.Parse(time.RFC3339, text); err == nil {
			seconds = float64(date.Unix())
		}
		if seconds > dateInMillis {
			seconds /= 1000
		}
		if seconds > dateInSeconds {
			seconds -= float64(now.Unix())
		}
		if seconds > 0 {
			return time.Duration(min(seconds, dateInSeconds) * float64(time.Second))
		}
	}
	return 0
}
