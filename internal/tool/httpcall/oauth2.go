package httpcall

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// oauth2 gets access tokens by the client credentials or the refresh token flow.
type oauth2 struct {
	id                                   string
	base                                 placeholder.Text
	clientID, clientSecret, refreshToken placeholder.Text
	// request lacks the three fields above, which each call fills in.
	request tokenRequest
}

// keptTokens is what an integration's tool.Tokens holds, as JSON. Each token
// has a digest of what it was obtained with, and is ignored once that differs.
type keptTokens struct {
	Access     string `json:"access,omitempty"`
	AccessFrom string `json:"accessFrom,omitempty"`
	// All times are in Unix milliseconds.
	RenewAt   int64 `json:"renewAt,omitempty"`
	ExpiresAt int64 `json:"expiresAt,omitempty"`
	// Refresh has taken the place of the operator's refresh token.
	Refresh     string `json:"refresh,omitempty"`
	RefreshFrom string `json:"refreshFrom,omitempty"`

	BackOff backOff `json:"backOff,omitzero"`
	// Drops counts the access tokens that the service has refused, until DropsUntil.
	Drops      int   `json:"drops,omitempty"`
	DropsUntil int64 `json:"dropsUntil,omitempty"`
}

func isPast(millis int64) bool { return time.Now().UnixMilli() >= millis }

func readTokens(kept secret.Value) keptTokens {
	var tokens keptTokens
	_ = json.Unmarshal([]byte(kept.Reveal()), &tokens) // at first it is empty
	return tokens
}

func (k keptTokens) value() (secret.Value, error) {
	data, err := json.Marshal(k)
	return secret.NewValue(string(data)), err
}

func newOAuth2(integration *client.Integration, templates *tool.Templates) *oauth2 {
	auth := integration.Auth
	// These secrets go to tokenUrl, so they stay out of those of the call's destination.
	fields := authFields{stored: integration.Credentials, templates: &tool.Templates{}}
	o := &oauth2{
		id:           integration.ID,
		base:         placeholder.Parse(integration.BaseURL),
		clientID:     fields.optional("clientId", client.Plaintext(auth.ClientID)),
		clientSecret: fields.optional("clientSecret", auth.ClientSecret),
		refreshToken: fields.optional("refreshToken", auth.RefreshToken),
		request:      newTokenRequest(auth, templates),
	}
	if len(o.refreshToken) == 0 && (len(o.clientID) == 0 || len(o.clientSecret) == 0) {
		templates.Fail("auth", problem.Invalid("oauth2 needs a clientId and a clientSecret, or a refreshToken"))
	}
	return o.withIssuer(fields, templates)
}

func (o *oauth2) withIssuer(fields authFields, templates *tool.Templates) *oauth2 {
	if len(o.base) == 0 {
		templates.Fail("baseUrl", problem.Invalid("this type of auth needs one: it is the only place that the access token goes"))
	}
	if templates.Err == nil {
		templates.Err = fields.templates.Err
	}
	templates.Issuer = &tool.Issuer{URL: o.request.url, Keys: fields.templates.Keys, ForGoogle: o.request.signedFor == client.AuthGoogle}
	return o
}

func (o *oauth2) authenticate(call *tool.Call, req *http.Request, _ string) error {
	if err := checkUnder(o.base, req.URL, call.Values); err != nil {
		return err
	}
	r, err := o.fill(call.Values)
	if err != nil {
		return err
	}
	// A new client secret or scope needs a new access token, but the refresh token stays good.
	refreshFrom := digest(r.url.String(), r.clientID, r.refreshToken)
	accessFrom := digest(refreshFrom, r.clientSecret, r.scope, r.params.Encode(), o.base.String())
	kept, err := call.Tokens.Keep(req.Context(), tool.TokenChange{
		Stale: func(kept secret.Value) bool {
			tokens := readTokens(kept)
			return (tokens.AccessFrom != accessFrom || isPast(tokens.RenewAt)) && !tokens.BackOff.holds(accessFrom)
		},
		Replace: func(ctx context.Context, kept secret.Value, renewal tool.Renewal) (secret.Value, error) {
			return renew(ctx, r, readTokens(kept), keptTokens{AccessFrom: accessFrom, RefreshFrom: refreshFrom}, renewal)
		},
	})
	if err != nil {
		return err
	}
	tokens := readTokens(kept)
	// While the endpoint is left alone, the last token serves until it expires.
	if tokens.BackOff.From == accessFrom && (tokens.AccessFrom != accessFrom || isPast(tokens.ExpiresAt)) {
		return tokens.BackOff.failure()
	}
	call.Mask(secret.NewValue(tokens.Access), "{{integration."+o.id+".accessToken}}")
	call.Mask(secret.NewValue(tokens.Refresh), "{{integration."+o.id+".refreshToken}}")
	req.Header.Set("Authorization", "Bearer "+tokens.Access)
	return nil
}

func (o *oauth2) fill(values placeholder.Values) (r tokenRequest, err error) {
	r = o.request
	if r.clientID, err = o.clientID.Fill(values, placeholder.Raw); err != nil {
		return r, err
	}
	if r.clientSecret, err = o.clientSecret.Fill(values, placeholder.Raw); err != nil {
		return r, err
	}
	r.refreshToken, err = o.refreshToken.Fill(values, placeholder.Raw)
	return r, err
}

// renew asks for an access token, and returns what to keep. The caller has set the digests in next.
func renew(ctx context.Context, r tokenRequest, last, next keptTokens, renewal tool.Renewal) (secret.Value, error) {
	switch {
	case last.Refresh == "":
	case last.RefreshFrom == next.RefreshFrom:
		r.refreshToken, next.Refresh = last.Refresh, last.Refresh
	case renewal.Outdated:
		// This call may be the one that is behind, and would discard the only live refresh token.
		return secret.Value{}, problem.New(client.CodeConflict, "the integration's credentials changed as the call started; nothing was sent, so call again")
	}
	asked := time.Now()
	granted, err := r.send(ctx, renewal.Network)
	if answer, ok := errors.AsType[*busyError](err); ok {
		last.BackOff = last.BackOff.after(answer, next.AccessFrom, time.Now())
		return last.value()
	}
	if err != nil {
		return secret.Value{}, err
	}
	next.ExpiresAt, next.Drops, next.DropsUntil = asked.Add(granted.lifetime).UnixMilli(), last.Drops, last.DropsUntil
	// It is renewed a little early, so that it does not expire on its way.
	next.Access, next.RenewAt = granted.access, asked.Add(granted.lifetime-min(granted.lifetime/10, time.Minute)).UnixMilli()
	if r.refreshToken != "" && granted.refresh != "" && granted.refresh != r.refreshToken {
		next.Refresh = granted.refresh
	}
	return next.value()
}

func digest(fields ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", fields))
	return hex.EncodeToString(sum[:])
}
