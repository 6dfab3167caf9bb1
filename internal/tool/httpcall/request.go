package httpcall

import (
	"net/http"
	"strings"

	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

// CheckMethod refuses what is no method, and the two that tunnel or echo a request.
func CheckMethod(method string) error {
	stray := func(r rune) bool { return (r < 'A' || r > 'Z') && r != '-' }
	if method == "" || strings.ContainsFunc(method, stray) || strings.Trim(method, "-") != method || method == http.MethodConnect || method == http.MethodTrace {
		return problem.Invalid("give an HTTP method such as GET, POST or M-SEARCH; CONNECT and TRACE are not allowed")
	}
	return nil
}

// GuessContentType is the type of a body that came without one. Sent as plain
// text, a JSON or XML template would let an argument add to its structure.
func GuessContentType(body placeholder.Text) string {
	if len(body) > 0 && body[0].Kind == placeholder.Literal {
		switch start := strings.TrimSpace(body[0].Text); {
		case strings.HasPrefix(start, "{"), start == "[", strings.HasPrefix(start, `["`), strings.HasPrefix(start, "[{"):
			return "application/json"
		case strings.HasPrefix(start, "<"):
			return "application/xml"
		}
	}
	return "text/plain; charset=utf-8"
}
