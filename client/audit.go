package client

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
)

// Audit reads one page of events, newest first. A pageSize of 0 is the server's default.
func (c *Client) Audit(ctx context.Context, filter AuditFilter, pageSize int, pageToken string) (AuditPage, error) {
	query := url.Values{}
	for name, value := range map[string]string{
		"secret": filter.Secret, "agent": filter.Agent, "action": filter.Action, "outcome": string(filter.Outcome), "pageToken": pageToken,
	} {
		if value != "" {
			query.Set(name, value)
		}
	}
	if filter.Since != 0 {
		query.Set("since", strconv.FormatInt(filter.Since, 10))
	}
	if pageSize != 0 {
		query.Set("pageSize", strconv.Itoa(pageSize))
	}
	return do[AuditPage](ctx, c, http.MethodGet, c.path("audit")+"?"+query.Encode(), nil)
}

// VerifyAudit checks the tenant's whole audit chain.
func (c *Client) VerifyAudit(ctx context.Context) (Verification, error) {
	return do[Verification](ctx, c, http.MethodPost, c.path("audit")+":verify", nil)
}

// VerifyAuditAgainst also checks that the chain still passes through the Head of
// an earlier Verification, which shows a cut-off tail or a rolled-back database.
func (c *Client) VerifyAuditAgainst(ctx context.Context, head string) (Verification, error) {
	return do[Verification](ctx, c, http.MethodPost, c.path("audit")+":verify", VerifyOptions{Head: head})
}
