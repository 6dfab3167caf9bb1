package mcp

import (
	"context"
	"encoding/json"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/sleight-secrets/sleight/internal/tool"
)

const maxPages = 1000

// listTools joins the pages of a server's list into {tools}. It has a session
// of its own, so that the list is today's and no process stays behind.
func listTools(ctx context.Context, target target) (tool.Result, error) {
	session, err := open(ctx, target)
	if err != nil {
		return tool.Result{}, err
	}
	defer session.Close()
	tools, cursor, size := tool.List{}, "", 0
	for range maxPages {
		raw, _, err := session.request(ctx, target, func(ctx context.Context) error {
			_, err := session.sdk.ListTools(ctx, &sdk.ListToolsParams{Cursor: cursor})
			return err
		})
		if err != nil {
			return tool.Result{}, err
		}
		var page struct {
			Tools      []json.RawMessage `json:"tools"`
			NextCursor string            `json:"nextCursor"`
		}
		if err := json.Unmarshal(raw, &page); err != nil {
			return tool.Result{}, notMCP()
		}
		if size += len(raw); size > tool.MaxResultSize {
			break
		}
		for _, listed := range page.Tools {
			tools = append(tools, tool.JSON(listed))
		}
		if cursor = page.NextCursor; cursor == "" {
			return tool.Result{Output: tool.Object{{Name: "tools", Value: tools}}}, nil
		}
	}
	return tool.Result{}, tool.Fail(codeTooLarge, "the MCP server's list of tools is over 10 MiB or %d pages; define the tools that you need one by one", maxPages)
}
