package client

import (
	"context"
	"net/http"
)

// Tenants lists the tenants. It needs the owner's token.
func (c *Client) Tenants(ctx context.Context) ([]Tenant, error) {
	return list[Tenant](ctx, c, "/v1/tenants", nil)
}

// CreateTenant creates a tenant with its own keys. It needs the owner's token.
func (c *Client) CreateTenant(ctx context.Context, id string) (Tenant, error) {
	return do[Tenant](ctx, c, http.MethodPost, "/v1/tenants", Tenant{ID: id})
}

// DeleteTenant destroys a tenant, its keys and all that it holds. It needs the owner's token.
func (c *Client) DeleteTenant(ctx context.Context, id string) error {
	return c.send(ctx, http.MethodDelete, c.In(id).path(), nil)
}

// Self describes the client's own token.
func (c *Client) Self(ctx context.Context) (Token, error) {
	return do[Token](ctx, c, http.MethodGet, "/v1/self", nil)
}

// PrivatePaths lists the server's data folder and key files. It needs the owner's token.
func (c *Client) PrivatePaths(ctx context.Context) ([]string, error) {
	return do[[]string](ctx, c, http.MethodGet, "/v1/paths", nil)
}

// Tokens lists the tenant's tokens, without their text.
func (c *Client) Tokens(ctx context.Context) ([]Token, error) {
	return list[Token](ctx, c, c.path("tokens"), nil)
}

// CreateToken creates an admin, approver or viewer token. Its text is shown only here.
func (c *Client) CreateToken(ctx context.Context, token NewToken) (Token, error) {
	return do[Token](ctx, c, http.MethodPost, c.path("tokens"), token)
}

// CreateAgentToken creates an agent or step token. Its text is shown only here.
func (c *Client) CreateAgentToken(ctx context.Context, agent string, token NewAgentToken) (Token, error) {
	return do[Token](ctx, c, http.MethodPost, c.path("agents", agent, "tokens"), token)
}

// RenewToken moves the expiry of a token. One that has expired needs Renewal.Revive.
func (c *Client) RenewToken(ctx context.Context, id string, renewal Renewal) (Token, error) {
	return do[Token](ctx, c, http.MethodPost, c.path("tokens", id)+":renew", renewal)
}

// RevokeToken ends a token, and the step tokens that it minted.
func (c *Client) RevokeToken(ctx context.Context, id string) error {
	return c.send(ctx, http.MethodDelete, c.path("tokens", id), nil)
}
