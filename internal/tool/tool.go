// Package tool is the contract between the broker and the tool kinds.
//
// A kind works in three stages. It compiles a definition once. For each call it
// plans, without values and without I/O, so that the broker can check and audit
// the call. Only then does it run, with the values that the broker decrypted.
// It never scrubs: it marks what came from outside, and the broker does.
package tool

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/text/place"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

// Definition is what the operator wrote.
type Definition struct {
	client.Tool
	// Bound is the integration that the tool binds to, or nil. Its literal
	// credentials are absent; see CredentialKey.
	Bound *client.Integration
}

// Kind compiles a definition, or says what is wrong with it in a problem.Invalid.
// The field of its own kind is never nil. It must read every template through templates.
type Kind func(def Definition, templates *Templates) (Compiled, error)

// Compiled is a tool that is ready for calls. It is shared between goroutines.
type Compiled struct {
	// Plan reads the arguments, which fit the schema. It does no I/O.
	Plan func(args placeholder.Args) (Plan, error)
	// Schema describes the arguments of a kind that has its own, such as a
	// file. It is used where the operator gave no inputSchema, with each
	// {{name}} added.
	Schema json.RawMessage
	// Aliases gives the Schema's name for each other name that an argument has.
	Aliases map[string]string
	// Places is set by a kind that knows where its arguments land. Without it,
	// all are in client.PlacementArgument.
	Places Places
	// UsesIntegration must be set by a kind that applies Definition.Bound.
	UsesIntegration bool
	// Shared, if set, is all of the definition that a pooled connection depends
	// on. An agent's tools for which it is equal share their connections.
	Shared []byte
}

// Places places each placeholder of one of a call's arguments. It is asked
// about an argument that has some, and gives one use for each of its Keys.
type Places func(arg placeholder.Member, all placeholder.Args) []place.Use

// AllIn is the Places of a kind whose arguments all have one placement.
func AllIn(part client.Placement) Places {
	return func(arg placeholder.Member, _ placeholder.Args) []place.Use {
		return place.Place{Part: part}.Uses(arg.Value.Keys())
	}
}

// Plan is one call, before any check.
type Plan struct {
	// Destination is where the call goes. It is nil for a tool that has none.
	Destination *placeholder.URL
	// OpenNetwork is set, in place of a Destination, by a process that chooses
	// its own connections. Call.Network checks each of them.
	OpenNetwork bool
	// HTTP is set if the call is an HTTP request. The broker has it built with placeholders as values, for the rules.
	HTTP Composer
	// HeaderNames has those of the request's headers, beside a credential's, or is nil if the agent may choose them.
	HeaderNames []string
	// ReadOnly is set if the kind sees to it that the call changes nothing.
	ReadOnly bool
	// Run makes the call, once. A problem that it returns reaches the caller as
	// a refusal, so it means that nothing was sent. Any other error becomes a
	// result with isError, and its text is scrubbed.
	Run func(ctx context.Context, call *Call) (Result, error)
}

// Composer builds a call's HTTP request from whatever values it is given. It does no I/O.
type Composer interface {
	// Head is the request without its body. Of the call it uses only URL and Values.
	Head(ctx context.Context, call *Call) (*http.Request, error)
	// Body may set the Content-Type in header.
	Body(header http.Header, values placeholder.Values) (string, error)
}

// ErrUnknownBody is what a Composer returns for a body that something else writes later.
var ErrUnknownBody = errors.New("the body is not known before the call runs")
