package tool

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/sleight-secrets/sleight/internal/base/secret"
)

// Issuer is where an integration trades credentials for an access token. It is
// a second destination, with secrets of its own.
type Issuer struct {
	URL *url.URL
	// Keys are checked against URL.
	Keys []secret.Key
	// Exclusive is those of Keys that no other template names. Unless an
	// argument does, they are not checked against the call's destination.
	Exclusive []secret.Key
	// ForGoogle is set if the tokens are those of a Google service account.
	ForGoogle bool
}

// withIssuerKeys is every secret that a whole definition names. It sets the Issuer's Exclusive.
func (t *Templates) withIssuerKeys() []secret.Key {
	if t.Issuer == nil {
		return t.Keys
	}
	t.Issuer.Exclusive = slices.DeleteFunc(slices.Clone(t.Issuer.Keys), func(key secret.Key) bool { return slices.Contains(t.Keys, key) })
	return slices.Concat(t.Keys, t.Issuer.Exclusive)
}

// Tokens keeps what an integration's Issuer gave out, encrypted, for all calls
// on all replicas. The broker does not read it.
type Tokens interface {
	// Keep returns what is kept, which is empty at first, after replacing it if it is stale.
	Keep(ctx context.Context, change TokenChange) (secret.Value, error)
}

// TokenChange says when and how to replace an integration's tokens.
type TokenChange struct {
	// Stale may be asked several times, as others change what is kept.
	Stale func(kept secret.Value) bool
	// Replace runs while no other does, and what it returns is durable before
	// Keep returns it. It goes on if the call ends, so it must not use the Call.
	Replace func(ctx context.Context, kept secret.Value, renewal Renewal) (secret.Value, error)
}

// Renewal is what the broker lends a TokenChange's Replace.
type Renewal struct {
	// Network reaches the Issuer, and follows no redirect.
	Network http.RoundTripper
	// Outdated is set if the tenant has changed since the call read its credentials.
	Outdated bool
}

// Names reports whether a template, or the request for an access token, names a secret.
func (t *Templates) Names(key secret.Key) bool { return slices.Contains(t.withIssuerKeys(), key) }
