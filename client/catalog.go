package client

import (
	"context"
	"net/http"
)

// Agents lists the agents.
func (c *Client) Agents(ctx context.Context) ([]Agent, error) {
	return list[Agent](ctx, c, c.path("agents"), nil)
}

// Agent reads an agent.
func (c *Client) Agent(ctx context.Context, id string) (Agent, error) {
	return do[Agent](ctx, c, http.MethodGet, c.path("agents", id), nil)
}

// PutAgent creates or replaces the agent with agent.ID.
func (c *Client) PutAgent(ctx context.Context, agent Agent) (Agent, error) {
	return do[Agent](ctx, c, http.MethodPut, c.path("agents", agent.ID), agent)
}

// DeleteAgent removes an agent with its grants and tokens.
func (c *Client) DeleteAgent(ctx context.Context, id string) error {
	return c.send(ctx, http.MethodDelete, c.path("agents", id), nil)
}

// Tools lists the tools' definitions.
func (c *Client) Tools(ctx context.Context) ([]Tool, error) {
	return list[Tool](ctx, c, c.path("tools"), nil)
}

// Tool reads a tool's definition.
func (c *Client) Tool(ctx context.Context, id string) (Tool, error) {
	return do[Tool](ctx, c, http.MethodGet, c.path("tools", id), nil)
}

// PutTool creates or replaces the tool with tool.ID.
func (c *Client) PutTool(ctx context.Context, tool Tool) (Tool, error) {
	return do[Tool](ctx, c, http.MethodPut, c.path("tools", tool.ID), tool)
}

// DeleteTool removes a tool.
func (c *Client) DeleteTool(ctx context.Context, id string) error {
	return c.send(ctx, http.MethodDelete, c.path("tools", id), nil)
}

// Integrations lists the integrations.
func (c *Client) Integrations(ctx context.Context) ([]Integration, error) {
	return list[Integration](ctx, c, c.path("integrations"), nil)
}

// Integration reads an integration, without its literal credentials.
func (c *Client) Integration(ctx context.Context, id string) (Integration, error) {
	return do[Integration](ctx, c, http.MethodGet, c.path("integrations", id), nil)
}

// PutIntegration creates or replaces the integration with integration.ID.
func (c *Client) PutIntegration(ctx context.Context, integration Integration) (Integration, error) {
	return do[Integration](ctx, c, http.MethodPut, c.path("integrations", integration.ID), integration)
}

// DeleteIntegration removes an integration that no tool binds to.
func (c *Client) DeleteIntegration(ctx context.Context, id string) error {
	return c.send(ctx, http.MethodDelete, c.path("integrations", id), nil)
}

// Apply puts a whole manifest in one transaction, and lists what changed. With
// manifest.DryRun it checks everything and changes nothing.
func (c *Client) Apply(ctx context.Context, manifest Manifest) ([]Change, error) {
	return do[[]Change](ctx, c, http.MethodPost, c.path("catalog")+":apply", manifest)
}
