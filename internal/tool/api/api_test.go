package api_test

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	st "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
)

const anyArguments = `{"type":"object"}`

type world struct {
	*st.Server
	t        *testing.T
	agent    *client.Client
	receiver *st.Receiver
	value    client.Plaintext
}

// start is a server whose agent has the secret K.
func start(t *testing.T, handler http.HandlerFunc) *world {
	t.Parallel()
	s := st.Start(t)
	w := &world{Server: s, t: t, agent: s.Agent("a"), receiver: st.NewReceiver(t, handler), value: st.NewCanary()}
	w.Secret(client.NewSecret{Key: "K", Value: w.value}, "a")
	return w
}

func (w *world) define(api client.APITool) {
	api.URL = w.receiver.URL + api.URL
	w.Tool(client.Tool{ID: "t", Kind: client.KindAPI, InputSchema: []byte(anyArguments), API: &api})
}

func (w *world) sends(arguments string) st.Received {
	w.t.Helper()
	st.Must(w.agent.Call(w.t.Context(), "t", st.Arguments(arguments)))(w.t)
	return w.receiver.Last(w.t)
}

func (w *world) refuses(arguments string, code client.Code) string {
	w.t.Helper()
	before := len(w.receiver.Received())
	_, err := w.agent.Call(w.t.Context(), "t", st.Arguments(arguments))
	if len(w.receiver.Received()) != before {
		w.t.Error("a refused call was sent")
	}
	return st.WantProblem(w.t, err, code).Detail
}

// wantParts takes each part as name|filename|type|content.
func (w *world) wantParts(sent st.Received, want ...string) {
	w.t.Helper()
	media, params, err := mime.ParseMediaType(sent.Header.Get("Content-Type"))
	st.OK(w.t, err)
	var got []string
	for reader := multipart.NewReader(bytes.NewReader(sent.Body), params["boundary"]); ; {
		part, err := reader.NextPart()
		if err == io.EOF {
			break
		}
		st.OK(w.t, err)
		got = append(got, strings.Join([]string{part.FormName(), part.FileName(), part.Header.Get("Content-Type"), string(st.Must(io.ReadAll(part))(w.t))}, "|"))
	}
	if media != "multipart/form-data" || !slices.Equal(got, want) {
		w.t.Errorf("got %s with %q, want %q", media, got, want)
	}
}

func TestNoArgumentIsDropped(t *testing.T) {
	w := start(t, nil)
	refund := client.APITool{URL: w.receiver.URL, Form: map[string]string{"charge": "{{charge}}"}}
	w.APITool("t", refund)
	if detail := w.refuses(`{"charge":"ch_1","amount":500}`, client.CodeInvalidArguments); !strings.Contains(detail, "takes only charge;") {
		t.Error(detail)
	}
	declared := client.Tool{ID: "t", Kind: client.KindAPI, API: &refund, InputSchema: []byte(`{"properties":{"charge":{},"amount":{}}}`)}
	if changes := st.Must(w.Owner.Apply(t.Context(), client.Manifest{Tools: []client.Tool{declared}}))(t); !strings.Contains(changes[0].Warning, "not sent: amount;") {
		t.Errorf("applying gave %+v", changes)
	}

	w.define(client.APITool{URL: "/s?q={{q}}&page={{page}}&limit=5", Query: map[string]string{"limit": "{{limit}}"}})
	w.refuses(`{"limit":6}`, client.CodeInvalidArguments)
	if got := w.sends(`{"q":"x","limit":5}`).URL.RawQuery; got != "q=x&limit=5" {
		t.Errorf("the query is %s", got)
	}
}

func TestMultipartForms(t *testing.T) {
	w := start(t, nil)
	form := map[string]string{"key": "{{secret.K}}", "tag": "{{tags}}", "note": "{{note}}"}
	w.define(client.APITool{Headers: map[string]string{"content-type": "multipart/form-data; boundary=b"}, Form: form})
	w.wantParts(w.sends(`{"tags":["\r\n--b--",2]}`), "key|||"+string(w.value), "tag|||\r\n--b--", "tag|||2")
	w.refuses(`{"tags":[`+strings.Repeat("0,", 10_000)+`0]}`, client.CodeInvalidArguments)

	w.define(client.APITool{Form: form, Files: map[string]client.FormFile{
		"doc": {Base64: "{{file}}", Filename: "{{name}}"},
		"csv": {Text: "{{rows}}", ContentType: "text/csv"},
	}})
	w.wantParts(w.sends(`{"file":"AP/+\nAA==","name":"a\"é.pdf","rows":"a,b"}`), "key|||"+string(w.value), "csv|csv|text/csv|a,b", "doc|a\"é.pdf|application/pdf|\x00\xff\xfe\x00")
	w.wantParts(w.sends(`{"file":"data:image/png;base64,AP_-"}`), "key|||"+string(w.value), "doc|doc|application/octet-stream|\x00\xff\xfe")
	w.refuses(`{"file":"not base64!"}`, client.CodeInvalidArguments)
	w.refuses(`{"file":"AA","name":"a\r\nX: y"}`, client.CodeInvalidArguments)
	w.refuses(`{"file":"{{secret.K}}"}`, client.CodePlacementDenied)

	w.define(client.APITool{Method: "PUT", BodyBase64: "{{file}}"})
	if sent := w.sends(`{"file":"AP/+"}`); string(sent.Body) != "\x00\xff\xfe" || sent.Header.Get("Content-Type") != "application/octet-stream" {
		t.Errorf("got %+v", sent)
	}

	w.Tool(client.Tool{ID: "t", Kind: client.KindPredefined, Predefined: &client.PredefinedTool{Name: "http_request"}})
	w.wantParts(w.sends(`{"url":"`+w.receiver.URL+`","headers":{"Content-Type":"multipart/form-data"},"body":{"a":"1"}}`), "a|||1")
	w.refuses(`{"url":"`+w.receiver.URL+`/?a=1","query":{"a":2}}`, client.CodeInvalidArguments)
	w.CheckCanaries(w.value)
}

func TestAMultipartTypeKeepsItsParameters(t *testing.T) {
	w := start(t, nil)
	for written, kept := range map[string]string{
		`multipart/related; type=application/json; BOUNDARY="a;b"; start="<a;\"b>"`: `multipart/related; type=application/json; start="<a;\"b>"`,
		`multipart/form-data;charset=utf-8;`:                                        `multipart/form-data;charset=utf-8`,
		`multipart/mixed; boundary*0=b; a="; boundary=b"`:                           `multipart/mixed`,
	} {
		w.define(client.APITool{Headers: map[string]string{"Content-Type": written}, Form: map[string]string{"a": "1"}})
		sent := w.sends(`{}`)
		if got, boundary, _ := strings.Cut(sent.Header.Get("Content-Type"), "; boundary="); got != kept || !bytes.HasPrefix(sent.Body, []byte("--"+boundary+"\r\n")) {
			t.Errorf("%s was sent as %s", written, sent.Header.Get("Content-Type"))
		}
	}
	w.define(client.APITool{Headers: map[string]string{"Content-Type": `multipart/mixed; a="`}, Form: map[string]string{"a": "1"}})
	w.refuses(`{}`, client.CodeInvalidArguments)
}

func TestAMethodMayHaveAHyphen(t *testing.T) {
	w := start(t, nil)
	w.define(client.APITool{Method: "version-control"})
	if got := w.sends(`{}`).Method; got != "VERSION-CONTROL" {
		t.Error(got)
	}
	w.Tool(client.Tool{ID: "t", Kind: client.KindPredefined, Predefined: &client.PredefinedTool{Name: "http_request"}})
	if got := w.sends(`{"method":"M-SEARCH","url":"` + w.receiver.URL + `"}`).Method; got != "M-SEARCH" {
		t.Error(got)
	}
	for _, method := range []string{"-", "TRACE-", "M SEARCH"} {
		w.refuses(`{"method":"`+method+`","url":"`+w.receiver.URL+`"}`, client.CodeInvalidArguments)
	}
}

func TestDefinitionsThatCannotWorkAreRefused(t *testing.T) {
	w := start(t, nil)
	for field, api := range map[string]client.APITool{
		"api.files.base64":  {Files: map[string]client.FormFile{"f": {Base64: "{{secret.K}}"}}},
		"api.files":         {Files: map[string]client.FormFile{"f": {Filename: "a"}}},
		"api.bodyBase64":    {BodyBase64: "AA{{rest}}"},
		"api.pathArguments": {PathArguments: []string{"q"}},
		"api":               {Body: "a", Files: map[string]client.FormFile{"f": {Text: "a"}}},
	} {
		api.URL = w.receiver.URL + "/{{p}}?q={{q}}"
		_, err := w.Owner.PutTool(t.Context(), client.Tool{ID: "t", Kind: client.KindAPI, API: &api})
		if detail := st.WantProblem(t, err, client.CodeInvalidRequest).Detail; !strings.HasPrefix(detail, field+":") {
			t.Errorf("%s: %s", field, detail)
		}
	}
}

func TestOnlyNamedPathArgumentsKeepSlashes(t *testing.T) {
	w := start(t, nil)
	st.Must(w.Owner.PutIntegration(t.Context(), client.Integration{ID: "git", BaseURL: w.receiver.URL + "/v1"}))(t)
	w.Tool(client.Tool{ID: "t", Kind: client.KindAPI, Integration: "git", API: &client.APITool{URL: "/{{repo}}/files/{{path}}", PathArguments: []string{"path"}}})
	if got := w.sends(`{"repo":"a/b","path":"docs/a.md"}`).URL.EscapedPath(); got != "/v1/a%2Fb/files/docs/a.md" {
		t.Error(got)
	}
	w.refuses(`{"repo":"a","path":"docs/../../../admin"}`, client.CodeInvalidArguments)
}

func TestRepeatedHeadersCanBeToldApart(t *testing.T) {
	const first = "a=1; Expires=Wed, 21 Oct 2026 07:28:00 GMT"
	w := start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Set-Cookie"] = []string{first, "key=" + r.Header.Get("Key")}
	})
	w.define(client.APITool{Headers: map[string]string{"Key": "{{secret.K}}"}})
	got := st.Decode[struct {
		Headers           map[string]string
		MultiValueHeaders map[string][]string
	}](t, st.Must(w.agent.Call(t.Context(), "t", client.Call{}))(t).Result)
	want := []string{first, "key={{secret.K}}"}
	if len(got.MultiValueHeaders) != 1 || !slices.Equal(got.MultiValueHeaders["Set-Cookie"], want) || got.Headers["Set-Cookie"] != strings.Join(want, ", ") {
		t.Errorf("got %+v", got)
	}
	w.CheckCanaries(w.value)
}
