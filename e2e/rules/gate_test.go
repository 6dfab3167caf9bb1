package rules_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/testkit/backendtest"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
)

const gateBigAmount = `has(body.amount) && int(body.amount) > 100`

func gateGzip(text string) string {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return packed.String()
}

func TestGateLetsALargePostPassARuleAboutMethods(t *testing.T) {
	w := gateStart(t, nil)
	w.Tool(client.Tool{ID: "http", Kind: client.KindPredefined, Predefined: &client.PredefinedTool{Name: "http_request"}})
	w.rule(client.Rule{Requests: []string{"DELETE *"}, Then: client.RuleDeny})
	image := strings.Repeat("x", 2<<20)
	for last, code := range map[string]client.Code{"model": "", "_method": client.CodeRuleDenied} {
		document := `{"image": "` + image + `", "` + last + `": "DELETE"}`
		parts := "--b0\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.png\"\r\n\r\n" + image +
			"\r\n--b0\r\nContent-Disposition: form-data; name=\"" + last + "\"\r\n\r\nDELETE\r\n--b0--\r\n"
		w.want("a tool's body", w.call("http", `{"method": "POST", "url": "`+w.shop.URL+`", "body": `+document+`}`), code)
		w.want("JSON", w.post("/", document, "Content-Type", "application/json"), code)
		w.want("parts", gateSend(w.proxied, w.request(http.MethodPost, w.shop.URL, gateChunked(parts), "Content-Type", "multipart/form-data; boundary=b0")), code)
		if code == "" && string(w.shop.Last(t).Body) != parts {
			t.Error("the upload changed on its way")
		}
	}
	w.wantArrived(3)
}

func TestGateSendsTheBodyThatWasJudged(t *testing.T) {
	w := gateStart(t, nil)
	w.rule(client.Rule{Secrets: []string{"K"}, When: gateBigAmount, Then: client.RuleDeny})
	arrived := 0
	for _, via := range []*http.Client{w.proxied, w.proxyClient(2)} {
		for _, chunked := range []bool{false, true} {
			for encoding, pack := range map[string]func(string) string{"identity": strings.Clone, "gzip": gateGzip} {
				send := func(body string) gateAnswer {
					reader := io.Reader(strings.NewReader(pack(body)))
					if chunked {
						reader = gateChunked(pack(body))
					}
					return gateSend(via, w.request(http.MethodPost, w.shop.URL, reader, "Content-Encoding", encoding))
				}
				what, small := fmt.Sprint(encoding, " chunked ", chunked), "note="+strings.Repeat("x", 200<<10)+"&amount=5"
				w.want(what, send(small), "")
				if arrived++; string(w.shop.Last(t).Body) != pack(small) {
					t.Errorf("%s: the body changed on its way", what)
				}
				w.want(what, send(small+"00"), client.CodeRuleDenied)
			}
		}
	}
	w.want("a body that unpacks past the limit", w.post("/", gateGzip("amount=5&n="+strings.Repeat("x", 8<<20)), "Content-Encoding", "gzip"), client.CodeRuleDenied)
	w.want("an unknown encoding", w.post("/", "amount=5", "Content-Encoding", "rot13"), client.CodeRuleDenied)
	w.wantArrived(arrived)

	w.rule(client.Rule{Secrets: []string{"K"}, When: gateBigAmount, Then: client.RuleLog})
	long := "amount=5&n=" + strings.Repeat("0123456789", 300<<10)
	for _, body := range []io.Reader{strings.NewReader(long), gateChunked(long)} {
		w.want("a body of which the rule read the start", gateSend(w.proxied, w.request(http.MethodPost, w.shop.URL, body)), "")
		if string(w.shop.Last(t).Body) != long {
			t.Error("a long body changed on its way")
		}
	}
	w.want("no match", w.post("/", "amount=5"), "")
	var marks []string
	for _, event := range w.Events(client.AuditFilter{Action: client.ActionSecretUse})[:4] {
		marks = append(marks, string(event.Outcome)+" "+event.Reason+" "+event.Rule)
	}
	if want := []string{"allowed  ", "allowed  limit", "allowed  limit", "denied rule_denied limit"}; !slices.Equal(marks, want) {
		t.Errorf("the events are %q, want %q", marks, want)
	}
	if !Must(w.Owner.VerifyAudit(t.Context()))(t).OK {
		t.Error("the chain does not verify")
	}
	w.CheckCanaries(w.value)
}

func TestGateSeesWhatAToolWillSend(t *testing.T) {
	w := gateStart(t, func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		}
	})
	host := w.shop.Host()
	Must(w.Owner.PutIntegration(t.Context(), client.Integration{
		ID: "shop", BaseURL: w.shop.URL + "/v1", Query: map[string]string{"mode": "live"}, Auth: &client.Auth{Type: client.AuthBearer, Token: w.value},
	}))(t)
	w.Tool(client.Tool{ID: "refund", Kind: client.KindAPI, Integration: "shop", API: &client.APITool{URL: "/refunds", Form: map[string]string{"amount": "{{euros}}00"}}})
	w.Tool(client.Tool{ID: "http", Kind: client.KindPredefined, Integration: "shop", Predefined: &client.PredefinedTool{Name: "http_request"}})

	w.rule(client.Rule{Requests: []string{"POST " + host + "/v1/refunds"}, When: `query.mode == "live" && ` + gateBigAmount, Then: client.RuleDeny})
	w.want("a small refund", w.call("refund", `{"euros": 1}`), "")
	w.want("a big refund", w.call("refund", `{"euros": 2}`), client.CodeRuleDenied)
	w.want("one that the agent wrote", w.call("http", `{"url": "/refunds", "body": {"amount": 200}}`), client.CodeRuleDenied)
	w.want("one in test mode", w.call("http", `{"url": "/refunds?mode=test", "body": {"amount": 200}}`), "")
	w.want("a bad argument", w.call("http", `{"url": "/other", "headers": {"A": "b\nc"}}`), client.CodeInvalidArguments)
	w.wantArrived(2)

	w.rule(client.Rule{Tools: []string{"http"}, Except: []string{"GET " + host + "/v1/charges/**"}, Then: client.RuleDeny})
	for to, status := range map[string]string{"/v1/charges/2": `"status":200`, "/v1/payouts": `"status":302`} {
		if got := w.want(to, w.call("http", `{"url": "/charges/1?to=`+to+`"}`), ""); !strings.Contains(got.text, status) {
			t.Errorf("a redirect to %s gave %s, want %s", to, got.text, status)
		}
	}
	w.wantArrived(5)

	w.rule(client.Rule{Tools: []string{"refund"}, Then: client.RuleAsk})
	id := w.want("an ask", w.call("refund", `{"euros": 2}`), client.CodeApprovalPending).ApprovalID
	w.shown(id, "refund: POST "+host+"/v1/refunds", "argument euros = 2", "query mode = live", "body amount = 200", "header Authorization = Bearer {{integration.shop.token}}")
	w.CheckCanaries(w.value)
}

func TestGateHeedsTheHeadersThatChangeARequest(t *testing.T) {
	w := gateStart(t, nil)
	routed := func(id, header string) {
		w.Tool(client.Tool{ID: id, Kind: client.KindAPI, API: &client.APITool{URL: w.shop.URL + "/front", Headers: map[string]string{header: "{{to}}"}}})
	}
	routed("plain", "X-Note")
	routed("rerouted", "X-Original-URL")
	w.rule(client.Rule{Requests: []string{w.shop.Host() + "/admin/**"}, Then: client.RuleDeny})
	w.want("another path", w.call("plain", `{"to": "/admin"}`), "")
	w.want("a tool's header that names the path", w.call("rerouted", `{"to": "/admin"}`), client.CodeRuleDenied)
	w.want("a client's", w.post("/front", "a=1", "X-Original-URL", "/admin"), client.CodeRuleDenied)

	w.rule(client.Rule{When: "body.amount > 100", Then: client.RuleDeny})
	w.want("a short packed body", w.post("/", gateGzip("amount=5"), "Content-Encoding", "gzip"), "")
	w.want("one whose encoding is not passed on", w.post("/", gateGzip("amount=5"), "Content-Encoding", "gzip", "Connection", "Content-Encoding"), client.CodeRuleDenied)
	w.want("a bad argument", w.call("plain", `{"to": "a\nb"}`), client.CodeInvalidArguments)
	w.wantArrived(2)
}

func TestGateDecidesByHostsWhatItCannotSee(t *testing.T) {
	w := gateStart(t, nil)
	w.Secret(client.NewSecret{Key: "HOOK", Value: client.Plaintext(w.shop.URL + "/hook"), Hosts: []string{w.shop.Host()}}, "bot")
	w.APITool("hook", client.APITool{URL: "{{secret.HOOK}}", Body: "hi"})
	script := func(id string, network bool, env map[string]string) {
		w.Tool(client.Tool{ID: id, Kind: client.KindCode, Code: &client.CodeTool{Language: "bash", Source: "true", Network: network, Env: env}})
	}
	script("bounded", true, map[string]string{"K": gateKey})
	script("free", true, nil)
	script("offline", false, nil)
	for id, write := range map[string]bool{"read": false, "write": true} {
		w.Tool(client.Tool{ID: id, Kind: client.KindSQL, SQL: &client.SQLTool{URL: "postgres://app:" + gateKey + "@" + w.shop.Host() + "/db", Query: "SELECT 1", Write: write}, TimeoutSeconds: 1})
	}
	denied := func(what string, want ...string) {
		t.Helper()
		var got []string
		for _, tool := range []string{"hook", "bounded", "free", "offline", "read", "write"} {
			if w.call(tool, "{}").Code == client.CodeRuleDenied {
				got = append(got, tool)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s denies %q, want %q", what, got, want)
		}
	}
	w.rule(client.Rule{Requests: []string{"elsewhere.test/**"}, Then: client.RuleDeny})
	denied("a rule for another host", "free")
	w.rule(client.Rule{Tools: []string{"hook", "bounded", "free", "offline"}, Requests: []string{w.shop.Host() + "/admin/**"}, Then: client.RuleDeny})
	denied("a rule for a path", "hook", "bounded", "free")
	w.rule(client.Rule{Writes: true, Then: client.RuleDeny})
	denied("a rule against writes", "hook", "bounded", "free", "offline", "write")
}

// tunnel opens one to a host, and reads the proxy's answer.
func (w *gateWorld) tunnel(address string) (net.Conn, *bufio.Reader) {
	w.t.Helper()
	conn := Must(net.Dial("tcp", strings.TrimPrefix(w.ProxyURL, "http://")))(w.t)
	w.t.Cleanup(func() { _ = conn.Close() })
	OK(w.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	Must(fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\nProxy-Authorization: Basic %s\r\n\r\n", address, base64.StdEncoding.EncodeToString([]byte("default:"+w.bot.Token))))(w.t)
	reader := bufio.NewReader(conn)
	if resp := Must(http.ReadResponse(reader, &http.Request{Method: http.MethodConnect}))(w.t); resp.StatusCode != http.StatusOK { //nolint:bodyclose // its body is the connection
		w.t.Fatalf("the proxy answered %s", resp.Status)
	}
	return conn, reader
}

func TestGateHoldsForTunnels(t *testing.T) {
	w := gateStart(t, nil)
	other := NewTLSReceiver(t, nil)
	bare := func(method string) gateAnswer {
		return gateSend(w.proxyClient(1), w.request(method, other.URL+"/repo", nil, "Authorization", "none"))
	}
	w.rule(client.Rule{Agents: []string{"bot"}, Requests: []string{"DELETE " + other.Host() + "/**"}, Then: client.RuleDeny})
	w.want("a GET to a host that no secret names", bare(http.MethodGet), "")
	w.want("a DELETE", bare(http.MethodDelete), client.CodeRuleDenied)
	if event := w.Events(client.AuditFilter{Outcome: client.OutcomeDenied})[0]; event.Action != "proxy.request" || event.Rule != "limit" {
		t.Errorf("the event is %+v", event)
	}

	// A server reads a method in lower case too, and the proxy does not take that for HTTP.
	plain := backendtest.NewRelay(t, NewReceiver(t, nil).Host())
	const unread = "delete /repo HTTP/1.1\r\nHost: x\r\n\r\n"
	say := func() (net.Conn, *bufio.Reader) {
		conn, reader := w.tunnel(plain.Addr)
		Must(io.WriteString(conn, unread))(t)
		return conn, reader
	}
	_, open := say()
	Must(open.ReadString('\n'))(t)
	w.rule(client.Rule{Requests: []string{"DELETE " + plain.Addr + "/**"}, Then: client.RuleDeny})
	if _, err := io.ReadAll(open); err != nil {
		t.Errorf("a new rule did not close an open tunnel: %v", err)
	}
	_, reader := say()
	if answer, _ := io.ReadAll(reader); len(answer) > 0 || plain.Accepted() != 1 {
		t.Errorf("a tunnel dodged the rule, and got %q", answer)
	}

	w.rule(client.Rule{Requests: []string{"DELETE " + plain.Addr + "/**"}, Then: client.RuleAsk})
	impatient, _ := say()
	backendtest.Eventually(t, "an approval is pending", func() bool { return len(w.pending()) == 1 })
	id := w.pending()[0].ID
	w.shown(id, "tcp://"+plain.Addr, "is not read")
	OK(t, impatient.Close())
	backendtest.Eventually(t, "the call whose client left has ended", func() bool { return w.Events(client.AuditFilter{Outcome: client.OutcomeDenied})[0].ApprovalID == id })
	w.approve(id)
	_, reader = say()
	if line := Must(reader.ReadString('\n'))(t); !strings.Contains(line, "200 OK") || plain.Accepted() != 2 {
		t.Errorf("the approved tunnel got %q", line)
	}
}

func TestGateHoldsForStreams(t *testing.T) {
	w := gateStart(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/events":
			_, _ = io.WriteString(w, "first\n")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		case "/socket":
			if conn, err := websocket.Accept(w, r, nil); err == nil {
				for kind, data, err := conn.Read(context.Background()); err == nil; kind, data, err = conn.Read(context.Background()) {
					_ = conn.Write(context.Background(), kind, data)
				}
			}
		}
	})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	dial := func(authorization string) (*websocket.Conn, client.Problem) {
		conn, resp, err := websocket.Dial(ctx, w.shop.URL+"/socket", &websocket.DialOptions{ //nolint:bodyclose // the library owns it
			HTTPClient: w.proxied, HTTPHeader: http.Header{"Authorization": {authorization}, "Prefer": {"wait=0"}},
		})
		if err != nil {
			return nil, Decode[client.Problem](t, Must(io.ReadAll(resp.Body))(t))
		}
		t.Cleanup(func() { _ = conn.CloseNow() })
		return conn, client.Problem{}
	}
	echoes := func(conn *websocket.Conn) bool {
		if conn.Write(ctx, websocket.MessageText, []byte("{}")) != nil {
			return false
		}
		_, _, err := conn.Read(ctx)
		return err == nil
	}

	w.rule(client.Rule{Writes: true, Then: client.RuleAsk})
	_, refusal := dial(gateKey)
	w.shown(refusal.ApprovalID, "is not read", "header Upgrade = websocket")
	w.approve(refusal.ApprovalID)
	socket, refusal := dial(gateKey)
	if socket == nil {
		t.Fatalf("an approved WebSocket got %v", refusal)
	}
	events, err := w.proxied.Do(w.request(http.MethodGet, w.shop.URL+"/events", nil).WithContext(ctx))
	OK(t, err)
	defer events.Body.Close()

	// Once a change has cut the doomed stream, the others have been checked under it too.
	doomed, err := w.proxied.Do(w.request(http.MethodGet, w.shop.URL+"/events?doomed=1", nil).WithContext(ctx))
	OK(t, err)
	defer doomed.Body.Close()
	w.rule(client.Rule{ID: "doomed", Requests: []string{"GET " + w.shop.Host() + "/events"}, When: "has(query.doomed)", Then: client.RuleDeny})
	if _, err := io.ReadAll(doomed.Body); err == nil || ctx.Err() != nil || !echoes(socket) {
		t.Fatalf("a rule must cut the stream that it denies, and no other: %v", err)
	}
	w.rule(client.Rule{Secrets: []string{"K"}, Then: client.RuleDeny})
	if _, err := io.ReadAll(events.Body); err == nil || ctx.Err() != nil {
		t.Errorf("a new rule did not cut a stream: %v", err)
	}
	if _, _, err := socket.Read(ctx); err == nil || ctx.Err() != nil {
		t.Errorf("a new rule did not cut a WebSocket: %v", err)
	}

	// A secret that shows only in a body or a first message is seen before anything is sent.
	w.Secret(client.NewSecret{Key: "LATE", Value: w.value, Hosts: []string{w.shop.Host()}, Placements: []client.Placement{client.PlacementBody, "message:token"}}, "bot")
	w.rule(client.Rule{Secrets: []string{"LATE"}, Then: client.RuleDeny})
	arrived := len(w.shop.Received())
	stream := func(body string) gateAnswer {
		return gateSend(w.proxied, w.request(http.MethodPost, w.shop.URL, gateChunked(body), "Authorization", "none"))
	}
	w.want("a stream without it", stream("a=b"), "")
	w.want("a stream with it", stream("a={{secret.LATE}}"), client.CodeRuleDenied)
	w.want("a long stream with it", stream(strings.Repeat("a=b&", 300<<10)+"a={{secret.LATE}}"), client.CodeRuleDenied)
	if _, refusal := dial("none"); !problem.Is(&refusal, client.CodeRuleDenied) {
		t.Errorf("a WebSocket whose first message could use it got %v", refusal)
	}
	w.wantArrived(arrived + 1)

	w.rule(client.Rule{Secrets: []string{"LATE"}, Then: client.RuleAsk})
	for _, body := range []string{"a={{secret.LATE}}", strings.Repeat("a=b&", 300<<10) + "a={{secret.LATE}}"} {
		if id := w.want("asked", stream(body), client.CodeApprovalPending).ApprovalID; len(body) < 100 {
			w.approve(id)
		} else { // it cannot be shown whole
			Must(w.Owner.Approve(t.Context(), id, client.ApproveOptions{ForSeconds: 1}))(t)
		}
		w.want("approved", stream(body), "")
		if got := string(w.shop.Last(t).Body); !strings.Contains(got, string(w.value[:20])) || !strings.HasPrefix(got, strings.TrimSuffix(body, "{{secret.LATE}}")) {
			t.Errorf("an approved stream of %d bytes arrived as %.100q", len(body), got)
		}
	}
	w.CheckCanaries(w.value)
}
