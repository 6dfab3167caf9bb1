package movein

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/sleight-secrets/sleight/internal/text/service"
)

const random = "Zq81mWv03LkPx7Ty52RbNc64"

// planFor plans a folder of names and contents, in which § is random.
func planFor(t *testing.T, files ...string) *Plan {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "shop")
	for i := 0; i < len(files); i += 2 {
		path := filepath.Join(dir, files[i])
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(strings.ReplaceAll(files[i+1], "§", random)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	survey, err := Look(dir, nil, "", service.BuiltIn())
	if err != nil {
		t.Fatal(err)
	}
	plan, err := survey.Plan(t.Context(), survey.Scan(), Options{Launcher: Launcher{Program: "/bin/sleight"}})
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func (p *Plan) wantFile(t *testing.T, name, want string) {
	t.Helper()
	f := p.Files[slices.IndexFunc(p.Files, func(f *File) bool { return f.Name == name })]
	got := f.data
	if p.rewritten[f] != nil {
		got = p.rewritten[f]
	}
	if diff := cmp.Diff(strings.ReplaceAll(want, "§", random), string(got)); diff != "" {
		t.Errorf("%s: -want +got:\n%s", name, diff)
	}
}

func (p *Plan) wantWarnings(t *testing.T, phrases ...string) {
	t.Helper()
	all := strings.Join(p.Warnings, "\n")
	if len(p.Warnings) != len(phrases) || strings.Contains(all, random) || slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(all, phrase) }) {
		t.Errorf("the warnings are\n%s\nwant %q", all, phrases)
	}
}

func TestOneValueInManyPlaces(t *testing.T) {
	plan := planFor(t, ".env", "# OPENAI_API_KEY=sk-proj-§1\r\nexport OPENAI_API_KEY='sk-proj-§1' # mine\r\nLLM=\"Bearer sk-proj-§1\"\r\nOPENAI_API_KEY=sk-proj-§1\r\n"+
		"VITE_KEY=sk-proj-§1\r\n#GITHUB_TOKEN=ghp_§\r\nALIAS=${OPENAI_API_KEY}",
		".env.example", "OPENAI_API_KEY=sk-proj-§1", "node_modules/x/.env", "sk-proj-§1", "api/.env", "PORT=1", ".env.d/x", "",
		"compose.yml", "services: {app: {env_file: .env}}")
	plan.wantFile(t, ".env", "# OPENAI_API_KEY={{secret.OPENAI_API_KEY}}\r\nexport OPENAI_API_KEY='{{secret.OPENAI_API_KEY}}' # mine\r\nLLM=\"Bearer {{secret.OPENAI_API_KEY}}\"\r\n"+
		"OPENAI_API_KEY={{secret.OPENAI_API_KEY}}\r\nVITE_KEY=sk-proj-§1\r\n#GITHUB_TOKEN=ghp_§\r\nALIAS=${OPENAI_API_KEY}")
	plan.wantWarnings(t, "also in .env.example, VITE_KEY in .env,", "Line 6 of .env is a comment with a key for GitHub", "sleight init "+filepath.Join("api", ".env"), "compose.yml passes")
	if len(plan.Secrets) != 1 || len(plan.Files) != 1 {
		t.Errorf("%d secrets from %d files, want one of each", len(plan.Secrets), len(plan.Files))
	}
}

func TestTwoValuesForOneName(t *testing.T) {
	plan := planFor(t, ".env", "GITHUB_TOKEN=ghp_§1\nGITHUB_TOKEN=ghp_§2\nOPENAI_API_KEY=sk-proj-§\n", ".env.test", "OPENAI_API_KEY=dummy\n")
	plan.wantFile(t, ".env", "GITHUB_TOKEN={{secret.GITHUB_TOKEN}}\nGITHUB_TOKEN={{secret.GITHUB_TOKEN_SHOP}}\nOPENAI_API_KEY={{secret.OPENAI_API_KEY}}\n")
	// The tests must not get the real key in place of their dummy.
	if diff := cmp.Diff(map[string]string{"GITHUB_TOKEN": "", "OPENAI_API_KEY": ""}, plan.newRecord.Variables); diff != "" {
		t.Error(diff)
	}
}

func TestUTF16StaysUTF16(t *testing.T) {
	encode := func(text string) string {
		encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		return encoded
	}
	plan := planFor(t, ".env", encode("CITY=Köln\r\nGITHUB_TOKEN=ghp_"+random+"\r\n"))
	plan.wantFile(t, ".env", encode("CITY=Köln\r\nGITHUB_TOKEN={{secret.GITHUB_TOKEN}}\r\n"))
}

func TestATokenThatTheProgramAlsoUsesItselfStays(t *testing.T) {
	const env = "TWILIO_AUTH_TOKEN=§\n"
	planFor(t, ".env", env, "src/sms.js", "twilio.validateRequest(token, signature, url, body)").wantFile(t, ".env", env)
	planFor(t, ".env", "GOOGLE_MAPS_API_KEY=AIza§", "views/map.pug", "script(src='/maps/api/js?key=' + key)").wantFile(t, ".env", "GOOGLE_MAPS_API_KEY=AIza§")
	planFor(t, ".env", env, "src/sms.js", "twilio().messages.create()").wantFile(t, ".env", "TWILIO_AUTH_TOKEN={{secret.TWILIO_AUTH_TOKEN}}\n")
}

func TestMCPEntries(t *testing.T) {
	const launch = `"launch", "--agent", "shop", "--step", "mcp.x", `
	for name, c := range map[string]struct{ before, after, hosts string }{
		"env, and no args": {
			before: `{"command": "srv", "env": {"API_KEY": "ghp_§", "MODE": "a\u0062"}}`,
			after:  `{"command": "/bin/sleight", "args": [` + launch + `"--", "srv"], "env": {"API_KEY": "{{secret.GITHUB_TOKEN}}", "MODE": "a\u0062"}}`,
		},
		"lines and comments": {
			before: "{\r\n  \"args\": [\r\n    \"-y\", // was ghp_§\r\n    \"--token=ghp_§\",\r\n  ],\r\n  \"command\": \"npx\"}",
			after: "{\r\n  \"args\": [\r\n    " + launch + "\"--\", \"npx\",\r\n    \"-y\", // was {{secret.GITHUB_TOKEN}}\r\n    \"--token={{secret.GITHUB_TOKEN}}\",\r\n  ],\r\n" +
				"  \"command\": \"/bin/sleight\"}",
		},
		"a script": {
			before: `{"command": "sh", "args": ["-c", "cd x && GH_TOKEN='ghp_§' srv --key \"sk-proj-§\""]}`,
			after:  `{"command": "/bin/sleight", "args": [` + launch + `"--", "sh", "-c", "cd x && GH_TOKEN='{{secret.GH_TOKEN}}' srv --key \"{{secret.OPENAI_API_KEY}}\""]}`,
		},
		"JSON in a variable": {
			before: `{"command": "srv", "args": [], "env": {"HEADERS": "{\"Authorization\": \"Bearer ghp_§\", \"Version\": \"1\"}"}}`,
			after:  `{"command": "/bin/sleight", "args": [` + launch + `"--", "srv"], "env": {"HEADERS": "{\"Authorization\": \"Bearer {{secret.GITHUB_TOKEN}}\", \"Version\": \"1\"}"}}`,
		},
		"mcp-remote": {
			before: `{"command": "npx", "args": ["mcp-remote@latest", "https://mcp.test/v1", "--header", "Authorization:${AUTH}"], "env": {"AUTH": "Bearer §"}}`,
			after: `{"command": "/bin/sleight", "args": [` + launch + `"--", "npx", "mcp-remote@latest", "https://mcp.test/v1", "--header", "Authorization:${AUTH}"], ` +
				`"env": {"AUTH": "Bearer {{secret.X_MCP_KEY}}"}}`,
			hosts: "mcp.test",
		},
		"headers": {
			before: `{"type": "http", "url": "https://mcp.test/@a/mcp", "headers": {"X-Key": "§", /* ours */ "X-Team": "${input:team}"}}`,
			after: `{"type": "stdio", "command": "/bin/sleight", "args": [` + launch + `"--url", "https://mcp.test/@a/mcp", ` +
				`"--header", "X-Key: {{secret.X_MCP_KEY}}", /* ours */ "--header", "X-Team: ${input:team}"]}`,
			hosts: "mcp.test/@a/mcp",
		},
		"a moved program": {
			before: `{"command": "/old/sleight", "args": ["launch", "--agent", "other", "--", "srv", "ghp_§"]}`,
			after:  `{"command": "/bin/sleight", "args": [` + launch + `"--", "srv", "{{secret.GITHUB_TOKEN}}"]}`,
		},
		"no key":            {before: `{"command": "srv", "args": ["--project", "§", "/home/a"], "env": {"TOKEN": "${input:token}"}}`},
		"a container":       {before: `{"command": "docker", "args": ["run", "-e", "GITHUB_TOKEN", "image"], "env": {"GITHUB_TOKEN": "ghp_§"}}`},
		"one in a script":   {before: `{"command": "bash", "args": ["-c", "docker run -e GITHUB_TOKEN=ghp_§ image"]}`},
		"one long command":  {before: `{"command": "npx -y srv --token ghp_§"}`},
		"MongoDB":           {before: `{"command": "srv", "args": ["mongodb://app:§@db.test/app"]}`},
		"a host to be told": {before: `{"url": "https://${input:host}/mcp", "headers": {"Authorization": "Bearer ghp_§"}}`},
		"Sleight itself":    {before: `{"url": "http://127.0.0.1:7400/v1/tenants/default/mcp", "headers": {"Authorization": "Bearer slt_§"}}`},
	} {
		t.Run(name, func(t *testing.T) {
			const start, end = "\ufeff// servers\n{\"inputs\": [1.50], \"mcpServers\": {\"y\": 1, \"x\": ", ",}}"
			plan := planFor(t, ".mcp.json", start+c.before+end)
			if c.after == "" {
				c.after = c.before
			}
			plan.wantFile(t, ".mcp.json", start+c.after+end)
			if c.hosts != "" && !slices.Equal(plan.Secrets[0].Hosts, []string{c.hosts}) {
				t.Errorf("the hosts are %q", plan.Secrets[0].Hosts)
			}
			if again := planFor(t, ".mcp.json", start+c.after+end); len(again.rewritten) > 0 {
				t.Error("a second run would change the file again")
			}
		})
	}
}

func TestAnEntryThatTakesAMovedVariable(t *testing.T) {
	plan := planFor(t, ".env", "GITHUB_TOKEN=ghp_§\n", ".mcp.json", `{"mcpServers": {
		"a": {"command": "srv", "env": {"PAT": "${env:GITHUB_TOKEN}"}},
		"b": {"command": "srv", "envFile": ".env"},
		"c": {"url": "https://mcp.test/", "headers": {"Authorization": "Bearer ${GITHUB_TOKEN}"}}}}`)
	if !slices.Equal(plan.Wrapped, []string{"a", "b"}) || len(plan.steps) != 1 || !plan.steps[0].AllowedSecrets.Allows("GITHUB_TOKEN") || !slices.Contains(plan.Secrets[0].Hosts, "mcp.test") {
		t.Errorf("wrapped %q with the steps %v, for the hosts %q", plan.Wrapped, plan.steps, plan.Secrets[0].Hosts)
	}
}
