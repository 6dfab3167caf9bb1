package catalog

import (
	"context"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/state/audit"
	"github.com/sleight-secrets/sleight/internal/state/store"
	"github.com/sleight-secrets/sleight/internal/tool"
)

func releaseAgent(ctx context.Context, change *audit.Change, id string) error {
	return change.DeleteFolders(ctx, change.Caller.Tenant, func(f store.Folder) bool { return f.Agent == id })
}

func releaseTool(ctx context.Context, change *audit.Change, id string) error {
	return dropUnusedFolders(ctx, change, client.Tool{ID: id})
}

// dropUnusedFolders removes the saved files of the local MCP servers that no tool starts any more.
// Next counts in the place of the stored tool with its id.
func dropUnusedFolders(ctx context.Context, change *audit.Change, next client.Tool) error {
	if folders, err := change.Folders(ctx, change.Caller.Tenant); err != nil || len(folders) == 0 {
		return err
	}
	tools, err := store.Tools().List(ctx, change.Reader, change.Caller.Tenant, paging.Request{})
	if err != nil {
		return err
	}
	used := map[string]bool{tool.FolderID(next): true}
	for _, t := range tools.Items {
		if t.ID != next.ID {
			used[tool.FolderID(t)] = true
		}
	}
	return change.DeleteFolders(ctx, change.Caller.Tenant, func(f store.Folder) bool { return !used[f.Server] })
}
