package client

import (
	"context"
	"net/http"
	"net/url"
)

// Call has the broker make a tool call. It needs an agent or step token. A
// receiver's failure is a result with IsError, not an error.
func (c *Client) Call(ctx context.Context, tool string, call Call) (CallResult, error) {
	return do[CallResult](ctx, c, http.MethodPost, c.path("tools", tool)+":call", call)
}

// ListMCPTools has the broker ask an MCP server for its tools, under an agent's
// grants. It needs an admin's token. The result is {tools}, as the server wrote them.
func (c *Client) ListMCPTools(ctx context.Context, agent string, listing MCPListing) (CallResult, error) {
	return do[CallResult](ctx, c, http.MethodPost, c.path("agents", agent)+":listMcpTools", listing)
}

// OfferedTools lists the tools that an agent may call, with their schemas.
func (c *Client) OfferedTools(ctx context.Context, agent string) ([]OfferedTool, error) {
	return list[OfferedTool](ctx, c, c.path("agents", agent, "tools"), nil)
}

// Footer is the text for the end of a step's system prompt.
func (c *Client) Footer(ctx context.Context, agent, step string) (string, error) {
	data, _, err := c.read(ctx, http.MethodGet, c.path("agents", agent, "steps", step, "footer"), nil)
	return string(data), err
}

// UsableSecrets lists the secrets that are granted to an agent and allowed in
// a step. Without a step, a step token's own applies, or else only the grants.
func (c *Client) UsableSecrets(ctx context.Context, agent, step string) ([]UsableSecret, error) {
	return list[UsableSecret](ctx, c, c.path("agents", agent, "secrets"), stepQuery(step))
}

// MCPURL is the tenant's MCP endpoint. The step may be empty, as in Call.
func (c *Client) MCPURL(step string) string {
	if step == "" {
		return c.Addr + c.path("mcp")
	}
	return c.Addr + c.path("mcp") + "?" + stepQuery(step).Encode()
}

func stepQuery(step string) url.Values {
	if step == "" {
		return nil
	}
	return url.Values{"step": {step}}
}
