package dashboard_test

import (
	"encoding/csv"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
)

func submatches(pattern, text string) []string {
	var found []string
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, html.UnescapeString(match[1]))
	}
	return found
}

func importMany(t testing.TB, v *visitor, n int, tier string) {
	var file strings.Builder
	for i := range n {
		fmt.Fprintf(&file, "%s_%05d=value-number-%d\n", tier, i, i)
	}
	v.upload("/t/default/import", fields("mode", "import", "sensitivity", tier), file.String()).want(t, http.StatusOK)
}

func TestPagesKeepTheirFilter(t *testing.T) {
	t.Parallel()
	s := Start(t)
	v := signedIn(t, s, s.Owner.Token)
	importMany(t, v, 104, "PII")
	importMany(t, v, 3, "STANDARD")
	var keys []string
	for next := []string{secrets + "?tier=PII&q=_000"}; len(next) > 0; {
		p := v.get(next[0]).want(t, http.StatusOK)
		keys, next = append(keys, submatches(`class="name"[^>]*>([^<]+)`, p.body)...), submatches(`href="([^"]+)" rel="next"`, p.body)
	}
	if len(slices.Compact(keys)) != 100 || keys[0] != "PII_00000" || keys[99] != "PII_00099" {
		t.Errorf("the pages list %q", keys)
	}
}

func TestEachStarterIsAValidTool(t *testing.T) {
	t.Parallel()
	s := Start(t)
	v := signedIn(t, s, s.Owner.Token)
	starters := submatches(`data-starter="([^"]+)"`, v.get("/t/default/new/tool").body)
	if len(starters) != 8 {
		t.Fatalf("there are %d starters", len(starters))
	}
	for i, definition := range starters {
		id := fmt.Sprint("tool", i)
		v.follow(v.post("/t/default/new/tool", fields("id", id, "description", "What it does", "definition", strings.ReplaceAll(definition, "\n", "\r\n"))))
		// Saving it from the editor, untouched, changes nothing.
		before, editor := Must(s.Owner.Tool(t.Context(), id))(t), v.get("/t/default/tools/"+id+"/edit").body
		texts := submatches(`(?s)<textarea[^>]*>\n(.*?)</textarea>`, editor)
		v.follow(v.post("/t/default/tools/"+id+"/edit", fields("modifiedAt", fmt.Sprint(before.ModifiedAt), "description", texts[0], "definition", texts[1])))
		if after := Must(s.Owner.Tool(t.Context(), id))(t); after.ModifiedAt != before.ModifiedAt {
			t.Errorf("the editor changed %s", texts[1])
		}
	}
}

func TestFormsOverwriteNothingUnseen(t *testing.T) {
	t.Parallel()
	s := Start(t)
	v := signedIn(t, s, s.Owner.Token)
	s.Agent("bot", client.Step{ID: "plan", AllowedSecrets: client.AllowOnly()})
	v.post("/t/default/new/agent", fields("id", "bot", "proxyLimit", "all")).want(t, http.StatusConflict, "is taken")
	stale := v.post("/t/default/agents/bot/edit", fields("modifiedAt", "1", "proxyLimit", "all")).want(t, http.StatusConflict, "changed this")
	now := submatches(`name="modifiedAt" value="(\d+)"`, stale.body)[0]
	v.post("/t/default/agents/bot/edit", fields("modifiedAt", now, "proxyLimit", "all", "stepId", "plan")).want(t, http.StatusBadRequest, "state is missing")
	if agent := Must(s.Owner.Agent(t.Context(), "bot"))(t); len(agent.Steps) != 1 || !agent.Steps[0].AllowedSecrets.Restricted() {
		t.Errorf("the agent became %+v", agent)
	}
	// "Only these", with none, is nothing and not everything.
	v.follow(v.post("/t/default/agents/bot/edit", fields("modifiedAt", now, "proxyLimit", "only", "stepId", "act", "stepLimit", "only", "stepKeys", " ")))
	if agent := Must(s.Owner.Agent(t.Context(), "bot"))(t); !agent.Steps[0].AllowedSecrets.Equal(client.AllowOnly()) || agent.ProxyHosts == nil {
		t.Errorf("the agent became %+v", agent)
	}
}

func TestExportsAreWholeAndInert(t *testing.T) {
	t.Parallel()
	s := Start(t)
	const name = "x;=1+1\n@SUM(A1)"
	v := signedIn(t, s, Must(s.Owner.CreateToken(t.Context(), client.NewToken{Name: name, Role: client.RoleAdmin}))(t).Token)
	v.follow(v.post("/t/default/new/secret", fields("key", "K", "value", "a long value", "placements", "template")))
	// One change with more events than a page holds.
	var many client.Manifest
	for i := range 1100 {
		many.Agents = append(many.Agents, client.Agent{ID: fmt.Sprint("agent", i)})
	}
	Must(s.Owner.Apply(t.Context(), many))(t)
	events := int(Must(s.Owner.VerifyAudit(t.Context()))(t).Events)

	read := func(query string) [][]string {
		return Must(csv.NewReader(strings.NewReader(v.get("/t/default/audit/events.csv"+query).want(t, http.StatusOK).body)).ReadAll())(t)
	}
	if rows := read(""); len(rows) != 1+events {
		t.Errorf("the CSV has %d rows for %d events", len(rows), events)
	}
	if rows := read("?secret=K"); len(rows) != 2 || rows[1][slices.Index(rows[0], "actor")] != "admin:x;'=1+1\n'@SUM(A1)" {
		t.Errorf("the CSV is %q", rows)
	}
	lines := slices.Collect(strings.Lines(v.get("/t/default/audit/events.jsonl").body))
	if len(lines) != events || Decode[client.Event](t, []byte(lines[events-1])).Seq != 1 {
		t.Errorf("JSON Lines has %d lines for %d events", len(lines), events)
	}
}

func TestVerificationNamesTheAlteredEvent(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.Secret(client.NewSecret{Key: "K", Value: "a long value"})
	v := signedIn(t, s, s.Owner.Token)
	v.post("/t/default/audit/verify", nil).want(t, http.StatusOK, "The chain is intact")
	Must(openDatabase(t, s).Exec(`UPDATE audit_events SET event = replace(event, '"K"', '"L"') WHERE tenant = 'default'`))(t)
	v.post("/t/default/audit/verify", nil).want(t, http.StatusOK, "The chain is broken", "Event 2 was altered")
}

func BenchmarkListOf10000Secrets(b *testing.B) {
	s := Start(b)
	v := signedIn(b, s, s.Owner.Token)
	importMany(b, v, 9990, "PII")
	importMany(b, v, 10, "STANDARD")
	v.http.Transport = nil // the server's transcript would keep every page
	for _, c := range [][2]string{{"first", ""}, {"last", "?after=PII_09949"}, {"search", "?q=standard_00009"}, {"tier", "?tier=STANDARD"}} {
		b.Run(c[0], func(b *testing.B) {
			for b.Loop() {
				v.get(secrets+c[1]).want(b, http.StatusOK, `class="name"`)
			}
		})
	}
}

func TestAListOfOneAgentsTokensSaysSo(t *testing.T) {
	t.Parallel()
	s := Start(t)
	v := signedIn(t, s, s.Owner.Token)
	s.Agent("bot")
	for agent, text := range map[string]string{"bot": "Agent bot", "idle": "It has no token"} {
		if p := v.get("/t/default/tokens?agent="+agent).want(t, http.StatusOK, text, "Show all tokens"); strings.Contains(p.body, "Everything that can act") {
			t.Errorf("the list for %s claims to be whole", agent)
		}
	}
}
