package client

import (
	"context"
	"net/http"
)

// DataKey describes one of a tenant's data keys. New values go under the one with the highest number.
type DataKey struct {
	Number    int   `json:"number"`
	CreatedAt int64 `json:"createdAt"`
	// Values counts what it encrypts: revisions, credentials and Sleight's own keys.
	Values int64 `json:"values"`
}

// Rotation is how far the move to a tenant's newest data key is.
type Rotation struct {
	// Key is that key's number.
	Key    int   `json:"key"`
	Values int64 `json:"values"`
	// Remaining counts the values that are still under an older key.
	Remaining int64 `json:"remaining"`
	// Done means that the older keys are destroyed.
	Done bool `json:"done"`
}

// DataKeys lists the tenant's data keys, newest first. There are several only during a rotation.
func (c *Client) DataKeys(ctx context.Context) ([]DataKey, error) {
	return do[[]DataKey](ctx, c, http.MethodGet, c.path("keys"), nil)
}

// RotateDataKey gives the tenant a new data key. The server soon re-encrypts
// its values by itself; Reencrypt does so now.
func (c *Client) RotateDataKey(ctx context.Context) (Rotation, error) {
	return do[Rotation](ctx, c, http.MethodPost, c.path("keys")+":rotate", nil)
}

// Reencrypt moves a batch of values to the newest data key. Repeat it until the rotation is done.
func (c *Client) Reencrypt(ctx context.Context) (Rotation, error) {
	return do[Rotation](ctx, c, http.MethodPost, c.path("keys")+":reencrypt", nil)
}
