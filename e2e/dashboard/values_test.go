package dashboard_test

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
)

// valueOf has the broker send a secret to a receiver, which is the only way to see it.
func valueOf(t *testing.T, s *Server, key string) string {
	t.Helper()
	receiver, agent := NewReceiver(t, nil), s.Agent("reader")
	s.APITool("send", client.APITool{Method: http.MethodPost, URL: receiver.URL, Form: map[string]string{"v": "{{secret." + key + "}}"}})
	Must(s.Owner.Grant(t.Context(), key, "reader"))(t)
	Must(agent.Call(t.Context(), "send", client.Call{}))(t)
	return Must(url.ParseQuery(string(receiver.Last(t).Body)))(t).Get("v")
}

func TestValuesAreKeptExact(t *testing.T) {
	t.Parallel()
	s := Start(t)
	v := signedIn(t, s, s.Owner.Token)
	v.follow(v.post("/t/default/new/secret", fields("key", "K", "placements", "template", "value", "\r\n one\r\ntwo \r\n")))
	if got := valueOf(t, s, "K"); got != "\n one\ntwo \n" {
		t.Errorf("typed text became %q", got)
	}
	const file = "one\r\ntwo\n\x00\xff"
	v.follow(v.upload(secrets+"/K/rotate", nil, file))
	if got := valueOf(t, s, "K"); got != file {
		t.Errorf("a file became %q", got)
	}
	v.follow(v.post(secrets+"/K/rotate", fields("value", "pasted-with-a-space "))).want(t, http.StatusOK, "starts or ends with a space")
	if again := v.get(secrets + "/K"); strings.Contains(again.body, "starts or ends with a space") {
		t.Error("the notice shows twice")
	}
}

func TestNoFormGivesAValueBack(t *testing.T) {
	t.Parallel()
	s, canary := Start(t), NewCanary()
	v, value := signedIn(t, s, s.Owner.Token), string(canary)
	const create, integration = "/t/default/new/secret", "/t/default/new/integration"
	v.follow(v.post(create, fields("key", "K", "value", value, "placements", "template")))
	v.follow(v.post(integration, fields("id", "api", "baseUrl", "https://api.example.com", "auth.type", "bearer", "auth.token", value)))

	v.post(create, fields("key", "K", "value", value, "placements", "header", "description", "kept text")).want(t, http.StatusConflict, "is taken", "kept text")
	v.post(create, fields("key", "K="+value, "value", "another value", "placements", "header")).want(t, http.StatusBadRequest)
	v.post(create, fields("key", "L", "value", value, "description", "it is "+value)).want(t, http.StatusBadRequest, "at least one")
	v.upload(create, fields("key", "L", "value", value), value).want(t, http.StatusBadRequest, "just one")
	v.upload(secrets+"/K/rotate", nil, strings.Repeat(value, 3000)).want(t, http.StatusBadRequest, "64 KiB")
	v.upload(secrets+"/K/rotate", nil, strings.Repeat(value, 125_000)).want(t, http.StatusRequestEntityTooLarge)
	for _, kind := range []string{"bearer", "apiKey", "basic", "oauth2", "awsSigV4"} {
		form := fields("id", "api", "auth.type", kind, "auth.refreshToken", "{{secret.KEPT}}")
		for _, name := range []string{"token", "value", "password", "clientSecret", "secretAccessKey", "sessionToken"} {
			form.Set("auth."+name, value)
		}
		v.post(integration, form).want(t, http.StatusConflict, "{{secret.KEPT}}")
	}
	v.post(integration, fields("id", "api", "auth.type", "basic", "auth.username", value)).want(t, http.StatusConflict)
	for _, file := range []string{"A=" + value + "\n" + value + "\nB:C=" + value + "\nK=" + value, `{"A": "` + value + `", "B": {`, "A=\xff" + value} {
		v.upload("/t/default/import", fields("mode", "preview"), file)
		v.upload("/t/default/import", fields("mode", "import"), file)
	}
	for _, path := range []string{"secrets", "secrets/K", "secrets/K/rotate", "integrations/api", "integrations/api/edit", "audit", "audit/events.csv", "audit/events.jsonl"} {
		v.get("/t/default/"+path).want(t, http.StatusOK)
	}
	s.CheckCanaries(canary)
}

func TestImport(t *testing.T) {
	t.Parallel()
	s := Start(t)
	v := signedIn(t, s, s.Owner.Token)
	s.Agent("bot")
	s.Secret(client.NewSecret{Key: "OLD", Value: "the first value"})
	const path, file = "/t/default/import", "A=k7$Rm2\r\nexport B=x#9 # note\r\nOLD=another value\r\nDb:Pw=zz81\r\n"
	v.upload(path, fields("mode", "preview"), file).want(t, http.StatusOK, `name="take" value="A"`, `name="take" value="B"`, "Problem", "Exists")
	if all := Must(s.Owner.Secrets(t.Context()))(t); len(all) != 1 {
		t.Fatalf("the preview stored something: %v", all)
	}
	v.upload(path, fields("mode", "import", "agent", "bot", "sensitivity", "PII"), file).want(t, http.StatusOK, "Imported 2 secrets")
	if a := Must(s.Owner.Secret(t.Context(), "A"))(t); a.GrantCount != 1 || a.Sensitivity != client.TierPII {
		t.Errorf("A is %+v", a)
	}
	for key, want := range map[string]string{"A": "k7$Rm2", "B": "x#9", "OLD": "the first value"} {
		if got := valueOf(t, s, key); got != want {
			t.Errorf("%s is %q, want %q", key, got, want)
		}
	}
	v.upload(path, fields("mode", "import", "rotate", "on", "only", "OLD"), file).want(t, http.StatusOK, "Imported 1 secret")
	if got := valueOf(t, s, "OLD"); got != "another value" {
		t.Errorf("after rotating, OLD is %q", got)
	}
}

func TestAStoredCredentialSurvivesEditing(t *testing.T) {
	t.Parallel()
	s, receiver := Start(t), NewReceiver(t, nil)
	v, agent := signedIn(t, s, s.Owner.Token), s.Agent("bot")
	v.follow(v.post("/t/default/new/integration", fields("id", "api", "baseUrl", receiver.URL, "auth.type", "bearer", "auth.token", "the-credential")))
	s.Tool(client.Tool{ID: "ping", Kind: client.KindAPI, Integration: "api", API: &client.APITool{URL: "/"}})
	edit := func(baseURL string) page {
		modified := strconv.FormatInt(Must(s.Owner.Integration(t.Context(), "api"))(t).ModifiedAt, 10)
		return v.post("/t/default/integrations/api/edit", fields(
			"modifiedAt", modified, "baseUrl", baseURL, "auth.type", "bearer", "auth.token", "", "headersName", "X-Team", "headersValue", "billing"))
	}
	v.follow(edit(receiver.URL))
	edit("https://elsewhere.example").want(t, http.StatusBadRequest, "enter it again")
	Must(agent.Call(t.Context(), "ping", client.Call{}))(t)
	if got := receiver.Last(t).Header; got.Get("Authorization") != "Bearer the-credential" || got.Get("X-Team") != "billing" {
		t.Errorf("the receiver got %v", got)
	}
}

func TestAStoredUserNameSurvivesAddingAPassword(t *testing.T) {
	t.Parallel()
	s, ctx, receiver, key := Start(t), t.Context(), NewReceiver(t, nil), NewCanary()
	v := signedIn(t, s, s.Owner.Token)
	stored := Must(s.Owner.PutIntegration(ctx, client.Integration{ID: "api", BaseURL: receiver.URL, Auth: &client.Auth{Type: client.AuthBasic, Username: key}}))(t)
	v.get("/t/default/integrations/api/edit").want(t, http.StatusOK, "Leave it empty to keep")
	v.follow(v.post("/t/default/integrations/api/edit",
		fields("modifiedAt", strconv.FormatInt(stored.ModifiedAt, 10), "baseUrl", receiver.URL, "auth.type", "basic", "auth.username", "", "auth.password", "a password")))
	s.Tool(client.Tool{ID: "ping", Kind: client.KindAPI, Integration: "api", API: &client.APITool{URL: "/"}})
	Must(s.Agent("bot").Call(ctx, "ping", client.Call{}))(t)
	if user, password, _ := (&http.Request{Header: receiver.Last(t).Header}).BasicAuth(); user != string(key) || password != "a password" {
		t.Errorf("the receiver got %q and %q", user, password)
	}
	s.CheckCanaries(key)
}
