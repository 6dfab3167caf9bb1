package rule

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	builtin "github.com/sleight-secrets/sleight/internal/text/service"
)

const (
	asJSON = "Content-Type: application/json"
	asForm = "Content-Type: " + typeForm
)

// request reads "METHOD host/path?query", and then headers and a body, each as one string. The body comes last.
func request(line string, rest ...string) *Call {
	method, target, _ := strings.Cut(line, " ")
	target, query, _ := strings.Cut(target, "?")
	host, _, _ := strings.Cut(target, "/")
	raw := strings.NewReplacer(`\`, "%5C", "{", "%7B", "}", "%7D").Replace(target[len(host):])
	c := &Call{Agent: "bot", Method: method, Header: http.Header{}, URL: &url.URL{Scheme: "https", Host: host, Path: unescape(raw), RawPath: raw, RawQuery: query}}
	for i, text := range rest {
		if name, value, _ := strings.Cut(text, ": "); i < len(rest)-1 {
			c.Header.Add(name, value)
		} else if text != "" {
			c.Body = func() ([]byte, bool) { return []byte(text), len(text) <= MaxBody }
		}
	}
	return c
}

func setOf(t testing.TB, rules ...client.Rule) *Set {
	t.Helper()
	for i := range rules {
		if rules[i].ID == "" {
			rules[i].ID, rules[i].Then = "r", client.RuleDeny
		}
		if _, err := Compile(rules[i]); err != nil {
			t.Fatalf("%+v: %v", rules[i], err)
		}
	}
	return NewSet(rules, builtin.BuiltIn())
}

type outcome string

const (
	no        outcome = "no match"
	yes       outcome = "a match"
	undecided outcome = "undecided"
	// stopped is either of the last two.
	stopped outcome = "stopped"
)

func expect(t *testing.T, r client.Rule, want outcome, calls ...*Call) {
	t.Helper()
	set := setOf(t, r)
	for i, c := range calls {
		got, why := no, ""
		if matches := set.Decide(t.Context(), c).Matches; len(matches) > 0 {
			if got, why = yes, matches[0].Undecided; why != "" {
				got = undecided
			}
		}
		if got != want && (want != stopped || got == no) {
			t.Errorf("%s: got %s (%s), want %s, for %s %v %v %.200q (call %d)", Describe(r), got, why, want, c.Method, c.URL, c.Header, readSource(c.Body).data, i+1)
		}
	}
}

func requests(lines ...string) (calls []*Call) {
	for _, line := range lines {
		calls = append(calls, request(line))
	}
	return calls
}

// posts has a request for each body.
func posts(target, contentType string, bodies ...string) (calls []*Call) {
	for _, body := range bodies {
		calls = append(calls, request("POST "+target, contentType, body))
	}
	return calls
}

func toolCall(args string) *Call {
	return &Call{Agent: "bot", Tool: "refund", Args: func() (placeholder.Args, bool) {
		parsed, err := placeholder.ParseArgs([]byte(args))
		return parsed, err == nil
	}}
}

func session(address string) *Call {
	return &Call{Agent: "bot", URL: &url.URL{Scheme: "postgres", Host: address}, Unread: true}
}

func multipart(parts ...string) (contentType, body string) {
	for _, part := range parts {
		body += "--xx\r\nContent-Disposition: form-data; " + part + "\r\n"
	}
	return "Content-Type: multipart/form-data; boundary=xx", body + "--xx--\r\n"
}
