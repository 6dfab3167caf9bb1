//go:build linux

package onboard_test

import (
	"context"
	"encoding/json"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/sleight-secrets/sleight/internal/testkit/island"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
	"github.com/sleight-secrets/sleight/internal/testkit/testenv"
)

func (u *user) mcpProject(name string, files ...string) (f *folder, node string) {
	f = u.project(name, "client.mjs", script(u.t, "client.mjs"), "server.mjs", script(u.t, "server.mjs"))
	island.LinkPackages(u.t, f.dir, "@modelcontextprotocol/sdk")
	node = testenv.Program(u.t, "node")
	for i := 0; i < len(files); i += 2 {
		f.write(files[i], strings.NewReplacer("$NODE", node, "$DIR", f.dir).Replace(files[i+1]))
	}
	return f, node
}

// asDesktop starts a file's servers with no environment, from the root folder.
func (f *folder) asDesktop(node, file, list string) string {
	f.t.Helper()
	cmd := f.Command(node, f.path("client.mjs"), file, list)
	cmd.Dir, cmd.Env = "/", []string{}
	return f.finish(cmd, 0)
}

func TestLocalServersStillRun(t *testing.T) {
	onIsland(t, func(u *user) {
		testenv.Program(t, "bwrap")
		shop, node := u.mcpProject("shop", ".env", "STRIPE_SECRET_KEY=sk_test_<stripe>\n", ".mcp.json", `{"mcpServers": {
			"notion": {"command": "$NODE", "args": ["server.mjs"], "cwd": "$DIR", "env": {"NOTION_TOKEN": "ntn_<notion>", "STATE": "$DIR/state"}},
			"github": {"command": "$NODE", "args": ["$DIR/server.mjs", "--url", "https://api.github.com/user", "--token", "ghp_<github>"]}}}`)
		shop.sleight("init", "--yes")
		u.wantNowhere("<notion>", "<github>")
		rewritten := shop.read(".mcp.json")
		wantSaid(t, shop.sleight("init", "--yes"), "nothing more to move")
		shop.wantFile(".mcp.json", rewritten)

		// After a reboot, the client's entries start the server, with the settings that it had.
		shop.sleight("stop")
		wantSaid(t, shop.asDesktop(node, shop.path(".mcp.json"), "mcpServers"),
			"notion: status 200, call 1, holds ntn_", "in "+shop.dir+", stripe undefined", "github: status 200, call 0, holds ghp_")
		wantSaid(t, shop.sleight("run", "--", node, "client.mjs", ".mcp.json", "mcpServers"), "notion: status 200, call 2", "github: status 200")
		wantSaid(t, shop.sleight("run", "--sandbox", "--", node, "client.mjs", ".mcp.json", "mcpServers"), "notion: status 200, call 3", "github: status 200")
		for host, want := range map[string]string{"api.notion.com": "ntn_<notion>", "api.github.com": "ghp_<github>"} {
			for _, got := range u.Received(host) {
				if got.Header.Get("Authorization") != "Bearer "+u.fill(want) {
					t.Errorf("%s got %q", host, got.Header.Get("Authorization"))
				}
			}
		}

		// An entry that names another agent gets nothing of that agent's.
		u.project("bank", ".env", "NOTION_TOKEN=ntn_<bank>\n").sleight("init", "--yes")
		shop.write("edited.json", `{"mcpServers": {"x": {"command": "`+Binary(t)+`", "env": {"NOTION_TOKEN": "{{secret.NOTION_TOKEN_BANK}}"},
			"args": ["launch", "--data", "`+u.data()+`", "--agent", "bank", "--", "`+node+`", "server.mjs"]}}}`)
		wantSaid(t, shop.fails(1, "run", "--sandbox", "--", node, "client.mjs", "edited.json", "mcpServers"), "belongs to the agent shop")
		if n := len(u.Received("api.notion.com")); n != 3 {
			t.Errorf("the API got %d requests, want the 3 from before", n)
		}
	})
}

func TestClaudeDesktopHasItsOwnAgent(t *testing.T) {
	onIsland(t, func(u *user) {
		shop, node := u.mcpProject("shop", ".env", "OPENAI_API_KEY=sk-proj-<openai>\n")
		config := `{"theme": "dark", "mcpServers": {"notion": {"command": "` + node + `", "args": ["` + shop.path("server.mjs") + `"], "env": {"NOTION_TOKEN": "ntn_<notion>"}}}}`
		desktop := u.project(".config/Claude", "claude_desktop_config.json", config)
		file := desktop.path("claude_desktop_config.json")

		wantSaid(t, shop.sleight("init", "--yes"), "Claude Desktop's file holds keys too. To move them: sleight init "+file)
		desktop.wantFile(filepath.Base(file), config)
		wantSaid(t, shop.sleight("init", "--yes", file), "the new agent claude-desktop")
		u.wantNowhere("<notion>")
		wantSaid(t, shop.asDesktop(node, file, "mcpServers"), "notion: status 200")
		if got := u.Last(t, "api.notion.com").Header.Get("Authorization"); got != u.fill("Bearer ntn_<notion>") {
			t.Errorf("the API got %q", got)
		}
		if status := shop.sleight("status"); strings.Contains(status, "NOTION") {
			t.Errorf("the project's agent got the desktop's key:\n%s", status)
		}
	})
}

func TestOneJSONDocumentHasBothPlans(t *testing.T) {
	onIsland(t, func(u *user) {
		shop := u.project("shop", ".env", "OPENAI_API_KEY=sk-proj-<openai>\n")
		const name = "claude_desktop_config.json"
		file := u.project(".config/Claude", name, `{"mcpServers": {"notion": {"command": "notion", "env": {"NOTION_TOKEN": "ntn_<notion>"}}}}`).path(name)
		type report struct {
			Agent   string
			Applied bool
			Desktop *report
		}
		for _, flag := range []string{"--dry-run", "--yes=false", "--yes"} {
			output, err := shop.command("init", "--json", flag, file, ".env").Output()
			if (err != nil) != (flag == "--yes=false") {
				t.Errorf("with %s: %v", flag, err)
			}
			var got report
			OK(t, json.Unmarshal(output, &got))
			applied := flag == "--yes"
			if got.Agent != "shop" || got.Applied != applied || got.Desktop == nil || *got.Desktop != (report{Agent: "claude-desktop", Applied: applied}) {
				t.Errorf("with %s: %s", flag, output)
			}
		}
		u.wantNowhere("<openai>", "<notion>")
	})
}

func TestRemoteServersStillRun(t *testing.T) {
	onIsland(t, func(u *user) {
		testenv.Program(t, "bwrap")
		server := mcp.NewServer(&mcp.Implementation{Name: "remote", Version: "1"}, nil)
		mcp.AddTool(server, &mcp.Tool{Name: "work"}, func(ctx context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "worked"}}}, nil, req.Session.Ping(ctx, nil)
		})
		serve := func(*http.Request) *mcp.Server { return server }
		streamable := mcp.NewStreamableHTTPHandler(serve, &mcp.StreamableHTTPOptions{DisableLocalhostProtection: true})
		sse := mcp.NewSSEHandler(serve, &mcp.SSEOptions{DisableLocalhostProtection: true})
		for host, c := range map[string]struct {
			handler http.Handler
			key     func(*http.Request) string
			want    string
		}{
			"api.githubcopilot.com": {streamable, func(r *http.Request) string { return r.Header.Get("Authorization") }, "Bearer ghp_<github>"},
			"query.test":            {streamable, func(r *http.Request) string { return r.URL.Query().Get("apiKey") }, "<query>+/="},
			"path.test":             {streamable, func(r *http.Request) string { return r.URL.Path }, "/s/<path>/mcp"},
			"old.test":              {sse, func(r *http.Request) string { return r.Header.Get("Docs-Key") + r.Header.Get("X-Team") }, "<header>blue"},
		} {
			want := u.fill(c.want)
			u.Handle(host, func(w http.ResponseWriter, r *http.Request) {
				if c.key(r) != want {
					http.Error(w, "wrong key: "+c.key(r), http.StatusUnauthorized)
					return
				}
				c.handler.ServeHTTP(w, r)
			})
		}
		nearby := NewReceiver(t, streamable.ServeHTTP)
		shop, node := u.mcpProject("shop", ".vscode/mcp.json", `{
			// The team's servers
			"servers": {
				"github": {"type": "http", "url": "https://api.githubcopilot.com/mcp/", "headers": {"Authorization": "Bearer ghp_<github>"}},
				"query": {"url": "https://query.test/mcp?mode=all&apiKey=<query>%2B%2F%3D"},
				"nearby": {"url": "`+nearby.URL+`/mcp", "headers": {"Authorization": "Bearer <nearby>"}},
				"path": {"url": "https://path.test/s/<path>/mcp"},
				"old": {"type": "sse", "url": "https://old.test/sse", "headers": {"Docs-Key": "<header>", "X-Team": "blue"}}
			}}`)
		shop.sleight("init", "--yes")
		u.wantNowhere("<github>", "<query>", "<path>", "<header>")
		all := []string{"github: worked", "query: worked", "path: worked", "old: worked", "nearby: worked"}
		wantSaid(t, shop.asDesktop(node, shop.path(".vscode/mcp.json"), "servers"), all...)
		wantSaid(t, shop.sleight("run", "--sandbox", "--", node, "client.mjs", ".vscode/mcp.json", "servers"), all...)
		if got := nearby.Last(t).Header.Get("Authorization"); got != u.fill("Bearer <nearby>") {
			t.Errorf("the server on loopback got %q", got)
		}
		wantSaid(t, shop.sleight("init", "--yes"), "nothing more to move")
		if secrets := shop.sleight("secret", "list", "--json"); strings.Contains(secrets, `"url"`) || strings.Contains(secrets, `"header"`) {
			t.Errorf("a secret is loose:\n%s", secrets)
		}
	})
}
