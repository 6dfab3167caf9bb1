// Package problem makes the errors that a caller may see, and is the one place
// that maps them to HTTP statuses.
package problem

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/sleight-secrets/sleight/client"
)

// New makes an error for the caller. The detail names the cause and the fix,
// and must not quote a submitted value; a well-formed key or id is fine.
func New(code client.Code, format string, args ...any) error {
	return build(code, fmt.Sprintf(format, args...))
}

// Invalid is New for a request that breaks a rule.
func Invalid(format string, args ...any) error {
	return New(client.CodeInvalidRequest, format, args...)
}

// BadArguments is New for a call whose arguments do not fit its tool.
func BadArguments(format string, args ...any) error {
	return New(client.CodeInvalidArguments, format, args...)
}

// Caused is New with a cause that goes to the log and never to the caller.
func Caused(cause error, code client.Code, detail string) error {
	return &caused{problem: build(code, detail), cause: cause}
}

type caused struct {
	problem *client.Problem
	cause   error
}

func (c *caused) Error() string   { return c.problem.Detail + ": " + c.cause.Error() }
func (c *caused) Unwrap() []error { return []error{c.problem, c.cause} }

// As finds the problem in err, if it has one.
func As(err error) (*client.Problem, bool) { return errors.AsType[*client.Problem](err) }

// Is reports whether err is a problem with the given code.
func Is(err error, code client.Code) bool {
	p, ok := As(err)
	return ok && p.Code == code
}

// In puts the name of a field before the detail of err, and keeps its cause.
func In(field string, err error) error {
	p, ok := As(err)
	if !ok {
		return err
	}
	named := *p
	named.Detail = field + ": " + p.Detail
	if c, ok := errors.AsType[*caused](err); ok {
		return &caused{problem: &named, cause: c.cause}
	}
	return &named
}

// From is what the caller may see of err. Any other error's text stays on the server.
func From(err error) *client.Problem {
	if p, ok := As(err); ok {
		return p
	}
	return build(client.CodeInternal, "the server failed; its log has the cause under this request's X-Request-Id")
}

// Write answers an HTTP request with what the caller may see of err.
func Write(w http.ResponseWriter, err error) {
	p := From(err)
	write(w, p.Status, p)
}

// Proxied is a problem for a client that expects another service's answer. Vendors' libraries
// look for their message in the member error, and Stripe's takes a body without one for a success.
type Proxied struct {
	*client.Problem
	Error struct {
		Code    client.Code `json:"code"`
		Message string      `json:"message"`
	} `json:"error"`
}

// ForProxy repeats a problem's code and detail in the member error.
func ForProxy(p *client.Problem) Proxied {
	body := Proxied{Problem: p}
	body.Error.Code, body.Error.Message = p.Code, "sleight: "+p.Detail
	return body
}

// WriteProxied is Write for a request that was meant for another server.
func WriteProxied(w http.ResponseWriter, err error) {
	p := From(err)
	write(w, p.Status, ForProxy(p))
}

func write[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/problem+json")
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="sleight"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(body) // the caller has gone
}

func build(code client.Code, detail string) *client.Problem {
	status := statusOf(code)
	return &client.Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: detail}
}

func statusOf(code client.Code) int {
	switch code {
	case client.CodeInvalidRequest, client.CodeInvalidArguments:
		return http.StatusBadRequest
	case client.CodeUnauthenticated:
		return http.StatusUnauthorized
	case client.CodeForbidden, client.CodeStepDenied, client.CodeSecretDenied, client.CodeDestinationDenied,
		client.CodePlacementDenied, client.CodeToolDenied, client.CodeEgressDenied,
		client.CodeRuleDenied, client.CodeApprovalPending, client.CodeApprovalDenied, client.CodeApprovalUsed:
		return http.StatusForbidden
	case client.CodeNotFound:
		return http.StatusNotFound
	case client.CodeMethodNotAllowed:
		return http.StatusMethodNotAllowed
	case client.CodeConflict:
		return http.StatusConflict
	case client.CodeTooLarge:
		return http.StatusRequestEntityTooLarge
	case client.CodeUnfitValue:
		return http.StatusUnprocessableEntity
	case client.CodeTooManyCalls:
		return http.StatusTooManyRequests
	case client.CodeDestinationFailed:
		return http.StatusBadGateway
	case client.CodeAuditUnavailable, client.CodeStoreUnavailable, client.CodeKeyUnavailable, client.CodeToolUnavailable:
		return http.StatusServiceUnavailable
	default:
		return http.StatusInternalServerError
	}
}
