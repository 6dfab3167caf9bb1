//go:build unix

package doctor_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/server"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
	"github.com/sleight-secrets/sleight/internal/testkit/testenv"
)

const bot = "\nagents: [{id: bot, tools: [t]}]"

// sending is the tool t, which sends a header.
func sending(header string) string {
	return `tools: [{id: t, kind: api, api: {url: "@API/v1", headers: {X-Sent: "` + header + `"}}}]` + bot
}

func TestEachMistakeIsFoundAndItsCommandMendsIt(t *testing.T) {
	t.Parallel()
	const bound = "\ntools: [{id: t, kind: api, integration: i, api: {url: /a}}, {id: u, kind: api, integration: i, api: {url: /b}}]\nagents: [{id: bot, tools: [t, u]}]"
	for name, c := range map[string]struct {
		manifest string
		secrets  []string
		want     []string
		// works is set if a call of t then goes through, and carries the value.
		works bool
	}{
		"misspelt key": {sending("{{ secret.DATABSE_URL }}"), []string{"DATABASE_URL to=bot"}, []string{"broken unknown_secret: did you mean DATABASE_URL?"}, true},
		"deleted":      {sending("{{secret.K}}"), []string{"K to=bot deleted"}, []string{"broken deleted_secret: tool t names K"}, true},
		"ungranted":    {sending("{{secret.K}}"), []string{"K"}, []string{"broken not_granted: tool t cannot be called by bot"}, true},
		"no secret.":   {sending("Bearer {{STRIPE_KEY}}"), []string{"STRIPE_KEY to=bot"}, []string{"broken not_a_placeholder: {{secret.STRIPE_KEY}}"}, true},
		"near name":    {sending("{{STRIPE_KEY}}"), []string{"STRIPE_API_KEY to=bot"}, []string{"broken not_a_placeholder: {{secret.STRIPE_API_KEY}}"}, true},
		"look-alikes": {sending("${A_KEY} $B_KEY {{env.C_KEY}} {secret.D_KEY}"), []string{"A_KEY to=bot", "B_KEY to=bot", "C_KEY to=bot", "D_KEY to=bot"},
			[]string{"broken not_a_placeholder: ${A_KEY}", "broken not_a_placeholder: $B_KEY", "broken not_a_placeholder: {{env.C_KEY}}", "broken not_a_placeholder: {secret.D_KEY}"}, true},
		"other host": {sending("{{secret.K}}"), []string{"K host=api.example.com to=bot"}, []string{"broken destination_refused: only to api.example.com"}, true},
		"other path": {sending("{{secret.K}}"), []string{"K host=@HOST/v2 to=bot"}, []string{"broken destination_refused: cannot send K"}, true},
		"placement":  {sending("{{secret.K}}"), []string{"K in=header to=bot"}, []string{"broken placement_refused: template", "warning loose_secret: (header)"}, true},
		"unknown key": {`tools: [{id: t, kind: file, file: {password: "{{secret.PDF_PASSWORD}}"}}]`, nil,
			[]string{"broken unknown_secret: no such secret"}, false},
		"no destination": {`tools: [{id: t, kind: file, file: {password: "{{secret.K}}"}}]`, []string{"K host=example.com"},
			[]string{"broken destination_refused: no destination"}, false},
		"picked host": {`tools: [{id: t, kind: sql, sql: {url: "postgres://u:{{secret.K}}@{{shard}}.example.com/db"}}]`, []string{"K"},
			[]string{"broken destination_refused: has no hosts"}, false},
		"list of servers": {`tools: [{id: t, kind: nosql, nosql: {url: "mongodb://u:{{secret.K}}@a.example.com,b.example.com/db", command: {ping: 1}}}]`,
			[]string{"K host=a.example.com"}, []string{"broken destination_refused: b.example.com"}, false},
		"slack": {`tools: [{id: t, kind: predefined, predefined: {name: slack_post_message, arguments: {token: "{{secret.K}}"}}}]`,
			[]string{"K host=example.com"}, []string{"broken destination_refused: to slack.com"}, false},
		"integration": {`integrations: [{id: i, baseUrl: "@API", auth: {type: bearer, token: "{{secret.GITHUB_TOKN}}"}}]` + bound,
			[]string{"GITHUB_TOKEN to=bot"}, []string{"broken unknown_secret: integration i names"}, true},
		"integration's grant": {`integrations: [{id: i, baseUrl: "@API", auth: {type: bearer, token: "{{secret.K}}"}}]` + bound,
			[]string{"K"}, []string{"broken not_granted: tools t and u"}, true},
		"token endpoint": {`integrations: [{id: i, baseUrl: "@API", auth: {type: oauth2, tokenUrl: "https://id.example.com/token", clientId: c, clientSecret: "{{secret.K}}"}}]` + bound,
			[]string{"K host=@HOST to=bot"}, []string{"broken destination_refused: to id.example.com"}, false},
		"token endpoint and service": {`integrations: [{id: i, baseUrl: "@API", headers: {X-Key: "{{secret.K}}"}, auth: {type: oauth2, tokenUrl: "@API/token", clientId: c, clientSecret: "{{secret.K}}"}}]` + bound,
			[]string{"K host=example.com to=bot"}, []string{"broken destination_refused: tools t and u cannot"}, false},
		"composed request": {`integrations: [{id: i, baseUrl: "@API", auth: {type: bearer, token: "{{secret.K}}"}}]
			tools: [{id: t, kind: predefined, integration: i, predefined: {name: http_request}}]`, []string{"K"}, []string{"broken destination_refused: has no hosts"}, false},
		"nobody has the grant": {strings.Replace(sending("{{secret.K}}"), "[t]", `["*"]`, 1), []string{"K"}, []string{"broken not_granted: by bot"}, true},
		"unknown tools": {`tools: [{id: refund, kind: api, api: {url: "@API"}}]
			agents: [{id: bot, tools: [refnud, gone]}, {id: idle, tools: [gone]}]`, nil,
			[]string{"broken unknown_tool: refnud (did you mean refund?) and gone", "broken unknown_tool: agent idle"}, false},
		"steps": {`agents: [{id: bot, steps: [{id: a, allowedSecrets: [MAPS_KYE, OLD, OTHER]}, {id: b}]}]`,
			[]string{"MAPS_KEY host=@HOST to=bot", "OLD host=@HOST to=bot deleted", "OTHER host=@HOST"},
			[]string{"broken unknown_secret: step a of agent bot", "broken deleted_secret: OLD", "broken not_granted: OTHER"}, false},
		"imported .env": {`agents: [{id: bot}]`,
			[]string{"PORT to=bot in=template,argument,header", "JWT_SECRET to=bot", "OPENAI_API_KEY to=bot in=template,argument,header", "ACME_KEY to=bot in=template", "DB_PASSWORD to=bot", "LOG_LEVEL"},
			[]string{"broken no_hosts: ACME_KEY", "broken no_hosts: only in a tool", "broken stored_own_key: JWT_SECRET", "broken no_hosts: OPENAI_API_KEY",
				"broken stored_setting: PORT", "warning stored_setting: LOG_LEVEL", "warning loose_secret: OPENAI_API_KEY"}, false},
		"literal credential": {`tools: [{id: t, kind: api, api: {url: "@API", headers: {Authorization: Bearer written-out}}}]`, nil,
			[]string{"warning literal_credential: api.headers.Authorization"}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.write("mended.yaml", w.expand(`{kind: api, api: {url: "@API"}}`))
			w.apply(c.manifest)
			w.secrets(c.secrets...)
			findings := w.doctor()
			want(t, findings, c.want...)
			if w.mend(findings); c.works {
				Must(w.agent("bot").Call(t.Context(), "t", client.Call{}))(t)
				if sent := fmt.Sprint(w.receiver.Last(t).Header); !strings.Contains(sent, string(w.value)) || strings.ContainsAny(sent, "{$") {
					t.Errorf("the receiver got %s", sent)
				}
			}
			w.CheckCanaries(w.value)
		})
	}
}

func TestWhatIsMeantRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.apply(`integrations: [{id: id, baseUrl: "@API", auth: {type: oauth2, tokenUrl: "https://id.example.com/t", clientId: c, clientSecret: "{{secret.CLIENT}}"}}]
		tools:
		- {id: repo, kind: api, api: {url: "https://api.github.com/repos/{{owner}}/x", headers: {Authorization: "{{secret.GH}}"}}}
		- {id: shard, kind: api, api: {url: "https://{{shard}}.example.com/", headers: {Authorization: "{{secret.SHARDS}}"}}}
		- {id: hook, kind: api, api: {url: "{{secret.HOOK}}", body: "{{!secret.NONE}} costs ${{price}}, $5 or $set"}}
		- {id: page, kind: api, api: {url: "@API/{{PAGE_TOKEN}}"}, inputSchema: {properties: {PAGE_TOKEN: {}}}}
		- {id: port, kind: api, api: {url: "@API/{{secret.PORT}}"}}
		- {id: oauth, kind: api, integration: id, api: {url: /}}
		- {id: verify, kind: predefined, predefined: {name: hmac_verify}}
		agents: [{id: all, tools: ["*"]}, {id: few, tools: ["*"], steps: [{id: none, allowedSecrets: []}]}, {id: hooks, tools: [verify]}, {id: program}]`)
	w.secrets("GH host=api.github.com/repos/acme to=all", "SHARDS host=*.example.com to=all", "HOOK host=example.com to=all", "PORT to=all", "PAGE_TOKEN",
		"CLIENT host=id.example.com to=all", "WEBHOOK_SECRET to=hooks", "ACME_KEY host=api.example.com to=program", "set", "UNUSED")
	want(t, w.findings())
	if got := w.run("sleight doctor"); got != "Nothing is broken or loose.\n" {
		t.Errorf("doctor says %q", got)
	}
}

func TestTheExampleIsClean(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.run("sleight secret create EXAMPLE_KEY --placement template,credential")
	if output := w.run("sleight apply -f " + filepath.Join(testenv.Root(t), "examples", "quickstart.yaml")); strings.Contains(output, "warning") {
		t.Errorf("apply warns: %s", output)
	}
	w.run("sleight secret grant EXAMPLE_KEY demo")
	want(t, w.doctor())
}

func TestApplyWarnsAndSucceeds(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.secrets("DATABASE_URL", "STRIPE_KEY", "UNRELATED_PORT")
	w.write("m.yaml", w.expand(`services: [{id: acme, variables: [ACME_KEY], hosts: [api.example.com]}]
		integrations: [{id: i, baseUrl: "@API", auth: {type: bearer, token: "`+string(w.value)+`$STRIPE_KEY"}}]
		tools:
		- {id: orders, kind: sql, sql: {url: "{{secret.DATABSE_URL}}", query: SELECT 1}}
		- {id: pay, kind: api, api: {url: "@API", headers: {Authorization: "Bearer {{STRIPE_KEY}}"}}}
		agents: [{id: bot, tools: [order, pay]}]`))
	const warnings = "warning: tool orders: it names DATABSE_URL, and there is no such secret; did you mean DATABASE_URL? To mend it: sleight tool use-secret orders DATABASE_URL --for DATABSE_URL\n" +
		"warning: tool pay: it has `{{STRIPE_KEY}}`, which asks the agent for an argument (if you mean that, name it in the tool's inputSchema); " +
		"a secret is written `{{secret.STRIPE_KEY}}`. To mend it: sleight tool use-secret pay STRIPE_KEY\n" +
		"warning: agent bot: it lists the unknown tool order (did you mean orders?). To mend it: sleight agent put bot --tool orders,pay\n"
	for _, flags := range []string{"--dry-run", "", ""} {
		if _, stderr, status := w.try("sleight apply -f - < m.yaml " + flags); status != 0 || strings.TrimSuffix(stderr, "Dry run: nothing was changed.\n") != warnings {
			t.Errorf("with %q, apply exits with %d and says\n%s", flags, status, stderr)
		}
	}
	if output := w.run("sleight agent put other --tool nothing"); !strings.Contains(output, "unknown tool nothing") {
		t.Errorf("put says %s", output)
	}
	// The tenant's own service knows the key's hosts.
	w.secrets("ACME_KEY to=bot")
	if output := w.run("sleight doctor || true"); !strings.Contains(output, "$ sleight secret update ACME_KEY --service acme\n") {
		t.Errorf("doctor says %s", output)
	}
	w.CheckCanaries(w.value)
}

func TestADryRunKnowsTheManifestsServices(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.secrets("ACME_KEY")
	w.write("m.yaml", w.expand(`services: [{id: acme, variables: [ACME_KEY], hosts: [api.example.com]}]
		agents: [{id: bot}]
		grants: [{secret: ACME_KEY, agent: bot}]`))
	for _, flags := range []string{"--dry-run", ""} {
		if output := w.run("sleight apply -f m.yaml " + flags); !strings.Contains(output, "sleight secret update ACME_KEY --service acme\n") {
			t.Errorf("with %q, apply says %s", flags, output)
		}
	}
}

func TestUseSecretLeavesWhatIsNoTemplate(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.apply(`tools: [{id: t, kind: code, description: Needs $K, code: {language: bash, source: echo $K, env: {K: "${K}"}}}]`)
	w.run("sleight tool use-secret t K")
	if got := Must(w.Owner.Tool(t.Context(), "t"))(t); got.Description != "Needs $K" || got.Code.Source != "echo $K" || got.Code.Env["K"] != "{{secret.K}}" {
		t.Errorf("the tool became %+v, %+v", got, got.Code)
	}
	if _, stderr, status := w.try("sleight tool use-secret t K --for OTHER"); status != 1 || !strings.Contains(stderr, "nothing to correct") {
		t.Errorf("got %d, %s", status, stderr)
	}
}

func TestExplainSaysWhatWillNotWorkUnderRun(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.Agent("bot")
	w.secrets("OPENAI_API_KEY to=bot", "PORT to=bot", "TOOLS host=example.com in=template to=bot")
	for key, fix := range map[string]string{"OPENAI_API_KEY": "update OPENAI_API_KEY --service openai", "TOOLS": "update TOOLS --add-placement credential", "PORT": "delete PORT"} {
		if output := w.run("sleight explain --agent bot " + key); strings.Contains(output, "would resolve") || !strings.Contains(output, "sleight secret "+fix+"\n") {
			t.Errorf("explain says %s", output)
		}
		if w.run("sleight secret " + fix); key != "PORT" && !strings.Contains(w.run("sleight explain --agent bot "+key), key+" would resolve.") {
			t.Errorf("%s is not mended", key)
		}
	}
}

func TestAPrivateAddressNeedsItsFlag(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *server.Config) { c.AllowPrivate = nil })
	w.apply(sending("x"))
	findings := w.findings()
	want(t, findings, "broken private_address: tool t cannot reach 127.0.0.1")
	w.Config.AllowPorts = []netip.AddrPort{netip.MustParseAddrPort(strings.TrimPrefix(findings[0].Fix, "sleight serve --allow-private "))}
	w.Restart()
	want(t, w.findings())
}

// It changes PATH, so it runs alone.
func TestAToolThatStartsAProcessNeedsASandbox(t *testing.T) {
	bubblewrap, w, empty := testenv.Program(t, "bwrap"), newWorld(t), t.TempDir()
	t.Setenv("PATH", empty)
	want(t, w.findings())
	w.apply(`tools: [{id: t, kind: code, code: {language: bash, source: "true", env: {K: "{{secret.K}}"}}}]`)
	w.secrets("K host=example.com")
	findings := w.findings()
	want(t, findings, "broken no_sandbox: install bubblewrap", "broken destination_refused: no network")
	if findings[0].Fix != "sudo apt install bubblewrap" {
		t.Errorf("the fix is %s", findings[0].Fix)
	}
	OK(t, os.Symlink(bubblewrap, filepath.Join(empty, "bwrap")))
	w.mend(findings[1:])
}

func TestFindingsArePagedAndStayInTheirTenant(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	Must(w.Owner.CreateTenant(t.Context(), "other"))(t)
	other, agents := w.Owner.In("other"), []client.Agent{}
	for i := range client.MaxPageSize + 5 {
		agents = append(agents, client.Agent{ID: fmt.Sprintf("a%04d", i), Tools: []string{"gone"}})
	}
	Must(other.Apply(t.Context(), client.Manifest{Agents: agents}))(t)
	want(t, w.findings())
	findings := Must(other.Findings(t.Context()))(t)
	if last := findings[len(findings)-1]; len(findings) != len(agents) || last.Fix != "sleight agent put a1004 --tool '' --tenant other" {
		t.Errorf("got %d findings, the last %+v", len(findings), last)
	}
	if stdout, _, _ := w.try("sleight doctor --tenant other"); !strings.HasSuffix(stdout, "1005 broken, 0 warnings.\n985 that are like those above are not shown; --json lists them all.\n") {
		t.Errorf("doctor says %s", stdout)
	}
}

// BenchmarkFindingsOf10000Secrets is a tenant as a large import leaves it: each secret is loose, granted and without hosts.
func BenchmarkFindingsOf10000Secrets(b *testing.B) {
	s, ctx := Start(b), b.Context()
	s.Owner.HTTP.Transport = nil // the server's transcript would keep every answer
	m := client.Manifest{Agents: []client.Agent{{ID: "bot", Tools: []string{client.AllTools}}}}
	for i := range 10_000 {
		key := fmt.Sprintf("CUSTOMER_%05d_API_KEY", i)
		if s.Secret(client.NewSecret{Key: key, Value: "a long value"}); i > 500 {
			m.Grants = append(m.Grants, client.ManifestGrant{Secret: key, Agent: "bot"})
		} else if i < 200 {
			m.Tools = append(m.Tools, client.Tool{ID: fmt.Sprint("t", i), Kind: client.KindAPI, API: &client.APITool{URL: "https://example.com/{{secret." + key + "S}}"}})
		}
	}
	Must(s.Owner.Apply(ctx, m))(b)
	page := func() { s.Do(s.Owner.Token, "GET", "/v1/tenants/default/findings?pageSize=50", "") }
	b.Run("first", func(b *testing.B) {
		for b.Loop() {
			b.StopTimer()
			s.Restart()
			b.StartTimer()
			page()
		}
	})
	b.Run("changed", func(b *testing.B) {
		for b.Loop() {
			Must(s.Owner.Publish(ctx, "CUSTOMER_00000_API_KEY", client.NewRevision{Value: "another value"}))(b)
			page()
		}
	})
	b.Run("unchanged", func(b *testing.B) {
		for b.Loop() {
			page()
		}
	})
}
