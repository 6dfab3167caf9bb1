// Package httpcall is what the kinds that speak HTTP share: integrations,
// their authentication, and turning a response into a result.
package httpcall

import (
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// Service is a compiled integration. Without one, it adds nothing to a request.
type Service struct {
	base     placeholder.Text
	headers  []tool.Pair
	query    []tool.Pair
	auth     authenticator
	carriers carriers
	// pastesAuth is set if auth only puts values in the request.
	pastesAuth bool
}

// NewService compiles an integration, which may be nil.
func NewService(integration *client.Integration, templates *tool.Templates) *Service {
	if integration == nil {
		return &Service{}
	}
	s := &Service{
		headers: Headers("headers", integration.Headers, templates),
		query:   templates.Pairs("query", integration.Query),
		auth:    newAuthenticator(integration, templates),
	}
	s.pastesAuth = s.auth != nil && slices.Contains([]client.AuthType{client.AuthBearer, client.AuthAPIKey, client.AuthBasic}, integration.Auth.Type)
	s.carriers = carriersOf(integration.Auth, s.headers, s.query)
	if integration.BaseURL != "" {
		s.base = templates.URL("baseUrl", integration.BaseURL, "https", "http")
	}
	if s.base.Has(placeholder.Param) {
		templates.Fail("baseUrl", problem.Invalid("it cannot take an argument; put {{name}} in the tool's url"))
	}
	if len(integration.Credentials) > 0 && (len(s.base) == 0 || s.base.Has(placeholder.Secret)) {
		templates.Fail("auth", problem.Invalid("a literal credential goes only to baseUrl: give a baseUrl without placeholders, or use {{secret.KEY}} in auth"))
	}
	return s
}

// Headers parses header templates, and checks their names.
func Headers(field string, headers map[string]string, templates *tool.Templates) []tool.Pair {
	pairs := templates.Pairs(field, headers)
	for _, pair := range pairs {
		if err := CheckHeaderName(pair.Name); err != nil {
			templates.Fail(field, err)
		}
		if _, err := placeholder.Header(pair.Value.String()); err != nil {
			templates.Fail(field, problem.Invalid("%v", err))
		}
	}
	return pairs
}

// HeaderNames lists the names of the headers that Prepare sets. It is never nil.
func (s *Service) HeaderNames(own []tool.Pair) []string {
	names := []string{}
	for _, pair := range slices.Concat(s.headers, own) {
		names = append(names, pair.Name)
	}
	return names
}

// CheckHeaderName refuses a malformed name, and one that would steer the connection.
func CheckHeaderName(name string) error {
	if !httpguts.ValidHeaderFieldName(name) {
		return problem.Invalid("a header's name holds only letters, digits and -")
	}
	switch strings.ToLower(name) {
	case "host", "content-length", "transfer-encoding", "upgrade":
		return problem.Invalid("leave out Host, Content-Length, Transfer-Encoding and Upgrade; they come from the URL and the body")
	}
	return nil
}

// Prepare adds the integration's headers and query, then the tool's own, which
// win over them. Authenticate comes after it.
func (s *Service) Prepare(req *http.Request, headers, query []tool.Pair, args placeholder.Args, values placeholder.Values) error {
	for _, pairs := range [][]tool.Pair{s.headers, headers} {
		for _, pair := range pairs {
			if err := setHeader(req, pair.Name, pair.Value.Bind(args), values); err != nil {
				return err
			}
		}
	}
	for _, pairs := range [][]tool.Pair{query, s.query} {
		encoded, err := encodePairs(unset(req.URL, pairs), args, values)
		if err != nil {
			return err
		}
		placeholder.AddQuery(req.URL, encoded)
	}
	return nil
}

// Authenticate adds the integration's credentials to a request that is otherwise complete.
func (s *Service) Authenticate(call *tool.Call, req *http.Request, body string) error {
	if s.auth == nil {
		return nil
	}
	return s.auth(call, req, body)
}

func setHeader(req *http.Request, name string, value placeholder.Text, values placeholder.Values) error {
	if value.Absent() {
		return nil
	}
	filled, err := value.FillNamedHeader(name, values)
	if err != nil {
		return problem.In("header "+name, err)
	}
	req.Header.Set(name, filled)
	return nil
}
