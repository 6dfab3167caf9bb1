package client

import (
	"context"
	"net/http"
)

// Proxy says where a server's forward proxy is. The user name to give it is
// the tenant, and the password an agent or step token.
type Proxy struct {
	// URL is for HTTPS_PROXY, once it has credentials.
	URL string `json:"url"`
	// TLSURL is the same proxy over TLS, if the server has a certificate.
	TLSURL string `json:"tlsUrl,omitempty"`
}

// Proxy finds the forward proxy.
func (c *Client) Proxy(ctx context.Context) (Proxy, error) {
	return do[Proxy](ctx, c, http.MethodGet, c.path("proxy"), nil)
}

// ProxyCA is the certificate, in PEM, that a client of the proxy must trust beside its usual roots.
func (c *Client) ProxyCA(ctx context.Context) ([]byte, error) {
	data, _, err := c.read(ctx, http.MethodGet, c.path("proxy", "ca.pem"), nil)
	return data, err
}
