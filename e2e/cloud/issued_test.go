package cloud_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/broker/tokenstore"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
	"github.com/sleight-secrets/sleight/internal/testkit/testenv"
	"github.com/sleight-secrets/sleight/internal/text/issued"
)

const (
	formType    = "application/x-www-form-urlencoded"
	clientGrant = "grant_type=client_credentials"
)

// tokenBook remembers the live tokens that mocks have given out.
type tokenBook struct {
	mu   sync.Mutex
	live []client.Plaintext
}

func (b *tokenBook) issue(prefix string) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	random := make([]byte, 30)
	_, _ = rand.Read(random)
	b.live = append(b.live, client.Plaintext(base64.RawURLEncoding.EncodeToString(random)))
	return prefix + string(b.live[len(b.live)-1])
}

func (b *tokenBook) knows(text string) bool {
	return slices.ContainsFunc(b.all(), func(token client.Plaintext) bool { return strings.HasSuffix(text, string(token)) })
}

func (b *tokenBook) all() []client.Plaintext {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.live)
}

// oauthWorld is a server whose agent bot has the secret CLIENT, and an issuer that also serves the API.
type oauthWorld struct {
	*Server
	t      *testing.T
	bot    *client.Client
	issuer *Receiver
	book   *tokenBook
	secret client.Plaintext
}

func newOAuthWorld(t *testing.T, options ...Option) oauthWorld {
	w := oauthWorld{Server: Start(t, options...), t: t, book: &tokenBook{}, secret: NewCanary()}
	w.issuer = NewTLSReceiver(t, w.serve)
	w.bot = w.Agent("bot", client.Step{ID: "idle", AllowedSecrets: client.AllowOnly()})
	w.Secret(client.NewSecret{Key: "CLIENT", Value: w.secret, Hosts: []string{w.issuer.Host()}, Placements: append(client.TightPlacements(), "field:client_secret")}, "bot")
	return w
}

// serve answers in the way that the header X-Style asks for.
func (w oauthWorld) serve(out http.ResponseWriter, r *http.Request) {
	out.Header().Set("Content-Type", "application/json")
	switch {
	case r.URL.Path == "/api":
		fmt.Fprintf(out, `{"live":%t,"echo":%q}`, w.book.knows(r.Header.Get("Authorization")), r.Header.Get("Authorization"))
		return
	case r.Header.Get("X-Answer") != "":
		fmt.Fprint(out, r.Header.Get("X-Answer"))
		return
	}
	access := w.book.issue("ya29.")
	body := fmt.Sprintf(`{"access_token":%q,"token_type":"Bearer","expires_in":3600}`, access)
	switch r.Header.Get("X-Style") {
	case "all":
		id := "eyJhbGciOiJSUzI1NiJ9." + base64.RawURLEncoding.EncodeToString([]byte(`{"email":"a@example.com"}`)) + "."
		body = fmt.Sprintf(`{"access_token":%q,"copy":%[1]q,"refresh_token":%q,"id_token":%q}`, access, w.book.issue("1//"), w.book.issue(id))
		out.Header().Set("X-Copy", access)
	case "brief":
		body = strings.Replace(body, "3600", "0.001", 1)
	case "form":
		body = "scope=a&access_token=" + access
	case "xml":
		body = "<OAuth><access_token>" + access + "</access_token></OAuth>"
	case "jsonp":
		body = "/**/f(" + body + ")"
	case "nested":
		body = `{"ok":true,"authed_user":` + body + "}"
	case "bare":
		body = access
	case "utf16":
		body = strings.Join(strings.Split(body, ""), "\x00")
	case "padded":
		body = `{"state":"` + strings.Repeat("a", 1<<20+1) + `",` + body[1:]
	case "huge":
		body = `{"state":"` + strings.Repeat("a", 4<<20) + `",` + body[1:]
	case "fragment":
		out.Header().Set("Location", "https://app.example/#access_token="+access+"&token_type=bearer")
		out.WriteHeader(http.StatusFound)
		return
	case "range":
		http.ServeContent(out, r, "", time.Time{}, strings.NewReader(body))
		return
	case "chunks", "cacheable chunks":
		if r.Header.Get("X-Style") == "chunks" {
			out.Header().Set("Cache-Control", "no-store")
		}
		for piece := range slices.Chunk([]byte(body), 7) {
			_, _ = out.Write(piece)
			out.(http.Flusher).Flush()
		}
		return
	case "gzip":
		out.Header().Set("Content-Encoding", "gzip")
		body = gzipped(body)
	}
	fmt.Fprint(out, body)
}

func gzipped(text string) string {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return packed.String()
}

// proxyPost sends through a server's proxy, and takes headers as names and values in turn.
func proxyPost(t *testing.T, s *Server, as *client.Client, target string, body io.Reader, headers ...string) (status int, all string) {
	t.Helper()
	proxy, roots := Must(url.Parse(s.ProxyURL))(t), x509.NewCertPool()
	proxy.User = url.UserPassword(as.Tenant, string(as.Token))
	roots.AppendCertsFromPEM(Must(s.Owner.ProxyCA(t.Context()))(t))
	transport := &http.Transport{Proxy: http.ProxyURL(proxy), TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()
	req := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, target, body))(t)
	req.Header.Set("Content-Type", formType)
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := transport.RoundTrip(req)
	OK(t, err)
	defer resp.Body.Close()
	var text strings.Builder
	OK(t, resp.Header.Write(&text))
	Must(io.Copy(&text, resp.Body))(t)
	return resp.StatusCode, text.String()
}

// want also fails if a live token comes back.
func (w oauthWorld) want(status int, part, target, body string, headers ...string) string {
	w.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = w.issuer.URL + target
	}
	got, text := proxyPost(w.t, w.Server, w.bot, target, strings.NewReader(body), headers...)
	CheckAbsent(w.t, "a proxied answer", text, append(w.book.all(), w.secret)...)
	if got != status || !strings.Contains(text, part) {
		w.t.Fatalf("got %d, want %d and %q: %.1500s", got, status, part, text)
	}
	return text
}

var accessToken = regexp.MustCompile(`ya29\.[\w-]+`)

func (w oauthWorld) exchange(style string) string {
	w.t.Helper()
	return w.want(http.StatusOK, "", "/oauth/token", clientGrant+"&client_secret={{secret.CLIENT}}", "X-Style", style)
}

func (w oauthWorld) token() string { return accessToken.FindString(w.exchange("")) }

// use calls the API, whose echo must read as the stand-in.
func (w oauthWorld) use(standIn string) {
	w.t.Helper()
	w.want(http.StatusOK, `{"live":true,"echo":"Bearer `+standIn+`"}`, "/api", "", "Authorization", "Bearer "+standIn)
}

func (w oauthWorld) refused(standIn string) {
	w.t.Helper()
	w.want(http.StatusForbidden, "secret_denied", "/api", "", "Authorization", "Bearer "+standIn)
}

func fieldIn(text, name string) string {
	return regexp.MustCompile(`"` + name + `":"([^"]*)`).FindStringSubmatch(text)[1]
}

func TestNoWayOfAskingShowsAnIssuedToken(t *testing.T) {
	t.Parallel()
	w := newOAuthWorld(t)
	for _, style := range []string{"", "form", "xml", "jsonp", "nested", "padded", "chunks", "gzip"} {
		w.use(accessToken.FindString(w.exchange(style)))
	}
	basic := []string{"Authorization", "Basic " + base64.StdEncoding.EncodeToString([]byte("id:{{secret.CLIENT}}"))}
	with := func(headers ...string) []string { return slices.Concat(basic, headers) }
	for _, style := range []string{"bare", "utf16", "huge", "range"} {
		w.want(http.StatusBadGateway, "withheld", "/oauth/token", clientGrant, with("X-Style", style, "Range", "bytes=0-30")...)
	}
	w.use(accessToken.FindString(w.want(http.StatusFound, "#access_token=", "/authorize", "", with("X-Style", "fragment")...)))

	for _, hidden := range []struct {
		path, body string
		headers    []string
	}{
		{"/issue", "%67rant_TYPE=x", with("X-Style", "xml")},
		{"/issue?grant_type=x", "", with("X-Style", "xml")},
		{"/issue", `{"\u0067rant_type":"x"}`, with("X-Style", "jsonp", "Content-Type", "application/json")},
		{"/issue", gzipped(clientGrant), with("Content-Encoding", "gzip")},
		{"/issue", "a=" + strings.Repeat("a", 70<<10) + "&" + clientGrant, with("X-Style", "chunks")},
		{"/issue", "a=" + strings.Repeat("a", 70<<10) + "&" + clientGrant, with("X-Style", "padded")},
		{"/issue", `{"a":"` + strings.Repeat("a", 70<<10) + `","grant_type":"x"}`, with("X-Style", "xml", "Content-Type", "application/json")},
		{"/issue", `{"a":"` + strings.Repeat("a", 70<<10) + `","grant_type":"x"}`, with("X-Style", "chunks", "Content-Type", "application/json")},
		{"//OAuth/./%74oken.json;x/", gzipped(clientGrant), with("Content-Encoding", "gzip", "X-Style", "xml")},
	} {
		w.use(accessToken.FindString(w.want(http.StatusOK, "", hidden.path, hidden.body, hidden.headers...)))
	}
	registry := awsProgram{t: t, answers: &strings.Builder{}}.through(w.Server, w.bot)
	w.use(accessToken.FindString(string(registry.want(registry.plain(w.issuer.URL+"/token?scope=a", basic...), http.StatusOK, "").Body)))
	// The secret shows only as the body streams.
	_, text := proxyPost(t, w.Server, w.bot, w.issuer.URL+"/issue", io.MultiReader(strings.NewReader(clientGrant+"&client_secret={{secret.CLIENT}}")))
	w.use(accessToken.FindString(text))

	for answer, path := range map[string]string{
		`{"token":"page-2-of-the-list","expires_at":"2030-01-01T00:00:00Z"}`:       "/v1/tokens",
		`{"access_token":"access-sandbox-of-an-item","item_id":"1"}`:               "/item/public_token/exchange",
		`{"access_token":"a-column-of-a-row","token_type":"bearer"}`:               "/rows",
		`{"text":"send grant_type=x, and get {\"access_token\":\"an-example\"}."}`: "/chat",
	} {
		w.want(http.StatusOK, answer, path, `{"prompt":"\"grant_type\": what is it?"}`,
			with("X-Answer", answer, "Content-Type", "application/json")...)
	}
	w.CheckCanaries(append(w.book.all(), w.secret)...)
}

func TestAGrantInALongBodyIsNoticed(t *testing.T) {
	t.Parallel()
	w := newOAuthWorld(t)
	long := func(rest string) string { return `{"a":"` + strings.Repeat("a", 70<<10) + `",` + rest + `}` }
	send := func(path, body, style string, headers ...string) {
		t.Helper()
		headers = append([]string{"X-Style", style, "Content-Type", "application/json"}, headers...)
		w.use(accessToken.FindString(w.want(http.StatusOK, "", path, body, headers...)))
	}
	send("/issue", long(`"grant_type":"x","client_secret":"{{secret.CLIENT}}"`), "cacheable chunks")

	Must(w.Owner.UpdateSecret(t.Context(), "CLIENT", client.SecretPatch{Placements: append(client.TightPlacements(), "query:client_secret", "header:X-Client-Secret")}))(t)
	basic, grant := []string{"Authorization", "Basic " + base64.StdEncoding.EncodeToString([]byte("id:{{secret.CLIENT}}"))}, long(`"\u0067rantType":"x"`)
	send("/issue", grant, "cacheable chunks", basic...)
	send("/issue", grant, "padded", basic...)
	send("/issue", grant, "cacheable chunks", "X-Client-Secret", "{{secret.CLIENT}}")
	send("/issue?client_secret={{secret.CLIENT}}", grant, "cacheable chunks")
	send("/issue?AWSAccessKeyId=x", `{"grant_type":"x"}`, "cacheable chunks", basic...)
	send("/issue", long(`"+AGc-rant_type":"x"`), "cacheable chunks", append(basic, "Content-Type", "application/json; charset=utf-7")...)
	send("/issue", "--b\r\nContent-Disposition: form-data; name=grant_type\r\n\r\nx\r\n--b--", "cacheable chunks",
		"X-Api-Key", "{{secret.CLIENT}}", "Content-Type", "multipart/form-data; boundary=b")

	w.Tool(client.Tool{ID: "http", Kind: client.KindPredefined, Predefined: &client.PredefinedTool{Name: "http_request"}})
	arguments := `{"url":"` + w.issuer.URL + `/issue","headers":{"X-Api-Key":"{{secret.CLIENT}}","X-Style":"cacheable chunks"},"body":` + grant + `}`
	w.use(accessToken.FindString(string(Must(w.bot.Call(t.Context(), "http", Arguments(arguments)))(t).Result)))
	w.CheckCanaries(append(w.book.all(), w.secret)...)
}

func TestALongBodyWithoutAGrantHasItsAnswerStreamed(t *testing.T) {
	t.Parallel()
	w := newOAuthWorld(t)
	endless := NewTLSReceiver(t, func(out http.ResponseWriter, r *http.Request) {
		out.Header().Set("Content-Type", "application/json")
		fmt.Fprintln(out, `{"first":1}`)
		out.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	Must(w.Owner.UpdateSecret(t.Context(), "CLIENT", client.SecretPatch{Hosts: []string{endless.Host()}}))(t)
	req := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, endless.URL+"/chat", strings.NewReader(`"`+strings.Repeat("grant ", 20<<10)+`"`)))(t)
	req.SetBasicAuth("id", "{{secret.CLIENT}}")
	resp, err := awsProgram{t: t}.through(w.Server, w.bot).http.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if line := Must(bufio.NewReader(resp.Body).ReadString('\n'))(t); line != `{"first":1}`+"\n" {
		t.Error(line)
	}
}

func TestAnIntegrationsOwnCredentialBuysTheAgentNoToken(t *testing.T) {
	t.Parallel()
	w := newOAuthWorld(t)
	auth := client.Auth{Type: client.AuthBasic, Username: "id", Password: NewCanary()}
	Must(w.Owner.PutIntegration(t.Context(), client.Integration{ID: "crm", BaseURL: w.issuer.URL, Auth: &auth}))(t)
	call := func(tool client.Tool, arguments string) string {
		tool.ID, tool.Integration = "t", "crm"
		w.Tool(tool)
		return string(Must(w.bot.Call(t.Context(), "t", Arguments(arguments)))(t).Result)
	}
	open := client.Tool{Kind: client.KindPredefined, Predefined: &client.PredefinedTool{Name: "http_request"}}
	exchange := func(url string) client.Tool {
		return client.Tool{Kind: client.KindAPI, API: &client.APITool{URL: url, Form: map[string]string{"grant_type": "x"}}}
	}
	for _, result := range []string{call(open, `{"url":"/oauth/token","body":"`+clientGrant+`"}`), call(exchange("/oauth/{{action}}"), `{"action":"token"}`)} {
		if CheckAbsent(t, "a result", result, w.book.all()...); !strings.Contains(result, "token_withheld") || !strings.Contains(result, "fixed URL") {
			t.Errorf("got %s", result)
		}
	}
	if result := call(open, `{"url":"/v1/tokens","body":{"card":1},"headers":{"X-Answer":"{\"token\":\"tok_of_a_card\"}"}}`); !strings.Contains(result, "tok_of_a_card") {
		t.Errorf("an ordinary answer came back as %s", result)
	}
	if !w.book.knows(accessToken.FindString(call(exchange("/oauth/token"), `{}`))) {
		t.Error("a tool that its operator made to fetch a token no longer returns it")
	}
}

func TestAnIssuedTokenHasItsSecretsLimits(t *testing.T) {
	t.Parallel()
	w := newOAuthWorld(t)
	answer := w.exchange("all")
	access, refresh, id := fieldIn(answer, "access_token"), fieldIn(answer, "refresh_token"), fieldIn(answer, "id_token")
	if fieldIn(answer, "copy") != access || len(access) != len("ya29.")+40 || !strings.HasPrefix(refresh, "1//") || !strings.Contains(id, ".eyJlbWFpbCI6") {
		t.Fatalf("the stand-ins lack their tokens' shapes: %s", answer)
	}
	w.use(id)
	w.want(http.StatusOK, "", "/api", "", "Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte("x-access-token:"+access)))
	if _, password, _ := (&http.Request{Header: w.issuer.Last(t).Header}).BasicAuth(); !w.book.knows(password) {
		t.Error("Basic credentials were not swapped")
	}

	// A public client renews with nothing but the refresh token.
	sentRefresh := func() string { return Must(url.ParseQuery(string(w.issuer.Last(t).Body)))(t).Get("refresh_token") }
	renewal := "grant_type=refresh_token&refresh_token=" + url.QueryEscape(refresh)
	renewed := accessToken.FindString(w.want(http.StatusOK, "", "/oauth/token", renewal))
	if !w.book.knows(sentRefresh()) {
		t.Error("the refresh token was not swapped")
	}
	w.use(renewed)
	w.want(http.StatusForbidden, "placement_denied", "/upload/notes", renewal)
	w.want(http.StatusForbidden, "placement_denied", "/oauth/token", "grant_type=refresh_token&refresh_token="+access)
	w.want(http.StatusForbidden, "placement_denied", "/api", "", "User-Agent", access)
	if w.want(http.StatusOK, "", "/api", "refresh_token="+refresh); sentRefresh() != refresh {
		t.Error("a refresh token that is only being saved was swapped")
	}

	api := NewTLSReceiver(t, w.serve)
	w.Secret(client.NewSecret{Key: "WIDE", Value: NewCanary(), Hosts: []string{w.issuer.Host(), api.Host()}}, "bot")
	w.want(http.StatusForbidden, "add "+api.Host()+" to the hosts of CLIENT", api.URL+"/api", "", "Authorization", "Bearer "+access)
	both := accessToken.FindString(w.want(http.StatusOK, "", "/oauth/token", clientGrant+"&client_secret={{secret.CLIENT}}", "X-Api-Key", "{{secret.WIDE}}"))
	w.want(http.StatusForbidden, "hosts of CLIENT", api.URL+"/api", "", "Authorization", "Bearer "+both)
	Must(w.Owner.UpdateSecret(t.Context(), "CLIENT", client.SecretPatch{Hosts: []string{w.issuer.Host(), api.Host()}, Sensitivity: new(client.TierPHI)}))(t)
	w.want(http.StatusOK, `"live":true`, api.URL+"/api", "", "Authorization", "Bearer "+access)
	if e := w.Events(client.AuditFilter{Action: client.ActionSecretUse})[0]; e.SecretKey != "CLIENT" || e.Sensitivity != client.TierPHI || e.Destination != api.URL+"/api" {
		t.Errorf("the use was audited as %+v", e)
	}

	other := w
	other.bot = w.StepToken("bot", "idle")
	other.refused(access)
	other.bot = w.Agent("other")
	Must(w.Owner.Grant(t.Context(), "CLIENT", "other"))(t)
	other.refused(access)

	Must(w.Owner.PutRule(t.Context(), client.Rule{ID: "no", Secrets: []string{"CLIENT"}, Then: client.RuleDeny}))(t)
	w.want(http.StatusForbidden, "rule_denied", "/api", "", "Authorization", "Bearer "+access)
	w.CheckCanaries(append(w.book.all(), w.secret)...)
}

func TestAnIssuedTokenWorksOnEveryReplicaUntilItEnds(t *testing.T) {
	t.Parallel()
	w, ctx := newOAuthWorld(t, OnDatabase(testenv.PostgresURL(t))), t.Context()
	replica := w
	replica.Server = Start(t, ReplicaOf(w.Server))
	kept := w.token()
	replica.use(kept)
	w.Restart()
	w.use(kept)

	brief := accessToken.FindString(w.exchange("brief"))
	time.Sleep(2 * time.Millisecond)
	replica.refused(brief)

	for name, change := range map[string][2]func() error{
		"revoke": {
			func() error { return w.Owner.Revoke(ctx, "CLIENT", "bot") },
			func() error { _, err := w.Owner.Grant(ctx, "CLIENT", "bot"); return err },
		},
		"rotate": {
			func() error {
				_, err := w.Owner.Publish(ctx, "CLIENT", client.NewRevision{Value: NewCanary()})
				return err
			},
			func() error { _, err := w.Owner.Rollback(ctx, "CLIENT", "1"); return err },
		},
		"delete": {
			func() error { return w.Owner.DeleteSecret(ctx, "CLIENT") },
			func() error { _, err := w.Owner.RestoreSecret(ctx, "CLIENT"); return err },
		},
	} {
		t.Log(name)
		token := w.token()
		replica.use(token)
		OK(t, change[0]())
		OK(t, change[1]())
		replica.refused(token)
	}
	w.CheckCanaries(append(w.book.all(), w.secret)...)
}

func TestToolsGetStandInsUnlessTheyAreMadeForTheToken(t *testing.T) {
	t.Parallel()
	w := newOAuthWorld(t)
	call := func(tool, arguments string) string {
		return string(Must(w.bot.Call(t.Context(), tool, Arguments(arguments)))(t).Result)
	}
	w.Tool(client.Tool{ID: "http", Kind: client.KindPredefined, Predefined: &client.PredefinedTool{Name: "http_request"}})
	exchange := client.APITool{URL: w.issuer.URL + "/oauth/{{action}}", Form: map[string]string{"grant_type": "x", "client_secret": "{{secret.CLIENT}}"}}
	w.Tool(client.Tool{ID: "any", Kind: client.KindAPI, API: &exchange, InputSchema: json.RawMessage(`{"type":"object","properties":{"action":{"type":"string"}}}`)})
	request := `{"url":"` + w.issuer.URL + `/oauth/token","basicAuth":{"username":"id","password":"{{secret.CLIENT}}"},"body":"` + clientGrant + `","headers":{"X-Style":"%s"}}`

	for _, result := range []string{call("http", fmt.Sprintf(request, "gzip")), call("any", `{"action":"token"}`)} {
		standIn := accessToken.FindString(result)
		w.use(standIn)
		used := call("http", `{"url":"`+w.issuer.URL+`/api","headers":{"Authorization":"Bearer `+standIn+`"}}`)
		if !strings.Contains(used, `\"live\":true`) || !strings.Contains(used, standIn) {
			t.Errorf("the tool did not swap the token back: %s", used)
		}
		_, err := w.bot.Call(t.Context(), "http", Arguments(`{"url":"`+w.issuer.URL+`/api","body":"note `+standIn+`"}`))
		WantProblem(t, err, client.CodePlacementDenied)
	}
	if result := call("http", fmt.Sprintf(request, "bare")); !strings.Contains(result, "token_withheld") {
		t.Errorf("an answer that cannot be read came back as %s", result)
	}
	w.CheckCanaries(append(w.book.all(), w.secret)...)

	exchange.URL = w.issuer.URL + "/oauth/token"
	w.APITool("made_for_it", exchange)
	if !w.book.knows(accessToken.FindString(call("made_for_it", `{}`))) {
		t.Error("a tool that its operator made to fetch a token no longer returns it")
	}
}

func TestAnAgentCannotFillTheDatabaseWithTokens(t *testing.T) {
	if testing.Short() {
		t.Skip("it stores thousands of tokens")
	}
	t.Parallel()
	w := newOAuthWorld(t)
	w.Tool(client.Tool{ID: "http", Kind: client.KindPredefined, Predefined: &client.PredefinedTool{Name: "http_request"}})
	first, lasting := w.token(), ""
	for i := range issued.MaxTokens {
		lasting += fmt.Sprintf("refresh_token=one-that-never-expires-%d&", i)
	}
	stored := func() bool {
		arguments := fmt.Sprintf(`{"url":"%s/token?%s","headers":{"X-Api-Key":"{{secret.CLIENT}}","X-Answer":%q}}`, w.issuer.URL, clientGrant, lasting)
		return !Must(w.bot.Call(t.Context(), "http", Arguments(arguments)))(t).IsError
	}
	for range tokenstore.MaxPerAgent / issued.MaxTokens {
		if !stored() {
			t.Fatal("a token within the limit was not stored")
		}
	}
	w.want(http.StatusBadGateway, "already holds", "/oauth/token", clientGrant+"&client_secret={{secret.CLIENT}}")
	w.refused(first) // it was the one that would expire

	// A server sweeps as it starts.
	OK(t, w.Owner.Revoke(t.Context(), "CLIENT", "bot"))
	Must(w.Owner.Grant(t.Context(), "CLIENT", "bot"))(t)
	w.Restart()
	for deadline := time.Now().Add(time.Minute); !stored(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the tokens of a revoked grant were not deleted")
		}
	}
}
