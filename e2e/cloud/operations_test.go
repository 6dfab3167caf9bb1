package cloud_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sleight-secrets/sleight/client"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
)

const handedOut = "a credential that Sleight does not know"

func handOut(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, handedOut) }

func allowIssue(t *testing.T, s *Server, operation string, keys ...string) {
	for _, key := range keys {
		Must(s.Owner.UpdateSecret(t.Context(), key, client.SecretPatch{Placements: append(client.TightPlacements(), client.PinIssue(operation))}))(t)
	}
}

func TestAWSGivesOutACredentialOnlyIfTheOperatorAllowsIt(t *testing.T) {
	t.Parallel()
	s, receiver := Start(t), NewTLSReceiver(t, handOut)
	p := grantAWS(t, s, receiver.Host(), newAWSKeys())
	form := func(service, body string, headers ...string) *http.Request {
		return p.request(service, http.MethodPost, receiver.URL, body, append([]string{"Content-Type", formType + "; charset=utf-8"}, headers...)...)
	}
	target := func(name string) *http.Request {
		return p.request("ecr", http.MethodPost, receiver.URL, "{}", "Content-Type", "application/x-amz-json-1.1", "X-Amz-Target", "AmazonEC2ContainerRegistry_V20150921."+name)
	}
	const create, list = "Action=CreateAccessKey&Version=2010-05-08", "Action=ListAccessKeys&UserName=CreateAccessKey"

	for _, req := range []*http.Request{
		form("iam", create),
		form("iam", "Action=ListUsers&%41ction=Create%41ccessKey&Action=ListUsers"),
		form("iam", create, "X-Amz-Content-Sha256", awsHash(create)),
		form("iam", "a="+strings.Repeat("a", 1<<20)+"&"+create),
		form("iam", gzipped(create), "Content-Encoding", "gzip"),
		p.request("iam", http.MethodGet, receiver.URL+"/?"+create, ""),
	} {
		p.want(req, 403, "add the placement issue:CreateAccessKey")
	}
	p.want(form("iam", "Action=ResetServiceSpecificCredential"), 403, "issue:ResetServiceSpecificCredential")
	p.want(form("iam", `{"Action":"ListUsers"}`, "Content-Type", "application/json"), 403, "is no form")
	p.want(form("sts", "Action=GetWebIdentityToken"), 403, "issue:GetWebIdentityToken")
	p.want(target("GetAuthorizationToken"), 403, "issue:GetAuthorizationToken")
	p.want(p.request("codeartifact", http.MethodPost, receiver.URL+"/v1/authorization-token?domain=d", ""), 403, "issue:GetAuthorizationToken")
	if len(receiver.Received()) > 0 {
		t.Error("a refused request was sent")
	}
	if e := s.Events(client.AuditFilter{Action: client.ActionSecretUse})[0]; e.Outcome != client.OutcomeDenied || e.Reason != string(client.CodePlacementDenied) {
		t.Errorf("the refusal was audited as %+v", e)
	}

	p.want(target("DescribeRepositories"), 200, "")
	if p.want(form("iam", list, "X-Amz-Content-Sha256", awsHash(list)), 200, ""); string(receiver.Last(t).Body) != list {
		t.Errorf("a body that was read arrived as %q", receiver.Last(t).Body)
	}
	allowIssue(t, s, "GetAuthorizationToken", "AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN")
	p.want(target("GetAuthorizationToken"), 403, "to AWS_SECRET_ACCESS_KEY")
	allowIssue(t, s, "getauthorizationtoken", "AWS_SECRET_ACCESS_KEY")
	p.want(target("GetAuthorizationToken"), 200, handedOut)
	p.want(form("iam", create), 403, "issue:CreateAccessKey")
}

func TestAToolGetsAWSKeysOnlyIfTheOperatorAllowsIt(t *testing.T) {
	t.Parallel()
	s, receiver := Start(t), NewTLSReceiver(t, handOut)
	bot := s.Agent("bot")
	s.Secret(client.NewSecret{Key: "KEY", Value: NewCanary(), Hosts: []string{receiver.Host()}}, "bot")
	signWith := func(key client.Plaintext) {
		auth := client.Auth{Type: client.AuthAWSSigV4, Region: awsRegion, Service: "sts", AccessKeyID: "AKIAOFTHEOPERATOR234", SecretAccessKey: key}
		Must(s.Owner.PutIntegration(t.Context(), client.Integration{ID: "sts", BaseURL: receiver.URL, Auth: &auth}))(t)
	}
	signWith("{{secret.KEY}}")
	s.Tool(client.Tool{ID: "http", Kind: client.KindPredefined, Integration: "sts", Predefined: &client.PredefinedTool{Name: "http_request"}})
	s.Tool(client.Tool{ID: "made_for_it", Kind: client.KindAPI, Integration: "sts", API: &client.APITool{URL: "/", Form: map[string]string{"Action": "AssumeRole"}}})
	action := func(name string) client.Call {
		return Arguments(`{"url":"/","headers":{"Content-Type":"` + formType + `"},"body":{"Action":"` + name + `"}}`)
	}
	works := func(tool string, call client.Call) {
		t.Helper()
		if result := string(Must(bot.Call(t.Context(), tool, call))(t).Result); !strings.Contains(result, handedOut) {
			t.Errorf("%s gave %s", tool, result)
		}
	}
	refused := func(advice string) {
		t.Helper()
		sent := len(receiver.Received())
		_, err := bot.Call(t.Context(), "http", action("AssumeRole"))
		if detail := WantProblem(t, err, client.CodePlacementDenied).Detail; !strings.Contains(detail, advice) || len(receiver.Received()) > sent {
			t.Errorf("it was sent, or refused with %s", detail)
		}
	}

	refused("issue:AssumeRole to KEY")
	works("http", action("GetCallerIdentity"))
	works("made_for_it", client.Call{})
	allowIssue(t, s, "AssumeRole", "KEY")
	works("http", action("AssumeRole"))
	signWith(NewCanary())
	refused("fixed URL")
	works("made_for_it", client.Call{})
}

func TestGoogleSignsForTheAgentOnlyIfTheOperatorAllowsIt(t *testing.T) {
	t.Parallel()
	holder := newKeyHolder(t)
	iam := func(out http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Query().Has("arrays"):
			fmt.Fprintf(out, `[%q]`, holder.book.issue("ya29."))
		case strings.HasSuffix(r.URL.Path, ":generateAccessToken"): // as with ?fields=accessToken
			fmt.Fprintf(out, `{"accessToken":%q}`, holder.book.issue("ya29."))
		case strings.HasSuffix(r.URL.Path, ":generateIdToken"):
			fmt.Fprintf(out, `{"token":%q}`, holder.book.issue("eyJhbGciOiJSUzI1NiJ9.e30."))
		case strings.HasSuffix(r.URL.Path, "/GenerateAccessToken"):
			out.Header().Set("Content-Type", "application/grpc")
			fmt.Fprint(out, "\x00\x00\x00\x00\x2f\x0a\x2d"+holder.book.issue("ya29."))
		case strings.Contains(r.URL.Path, "/serviceAccounts/"):
			handOut(out, r)
		default:
			holder.ServeHTTP(out, r)
		}
	}
	w := oauthWorld{Server: Start(t), t: t, issuer: NewTLSReceiver(t, iam), book: holder.book, secret: NewCanary()}
	w.bot = w.Agent("bot")
	file := client.Plaintext(holder.file(w.issuer.URL + "/token"))
	standIn := w.Secret(client.NewSecret{Key: "SA", Service: "google", Value: file, Hosts: []string{w.issuer.Host()}}, "bot").StandIn
	jwt := signWith(t, standIn, `{"alg":"RS256"}`, fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":%d}`, robot, w.issuer.URL, time.Now().Add(time.Hour).Unix()))
	token := fieldIn(w.want(http.StatusOK, "", "/token", "grant_type=x&assertion="+jwt), "access_token")
	const account, grpc = "/v1/projects/-/serviceAccounts/" + robot, "/google.iam.credentials.v1.IAMCredentials"
	post := func(status int, part, path, bearer string) string {
		t.Helper()
		return w.want(status, part, path, "{}", "Authorization", "Bearer "+bearer, "Content-Type", "application/json")
	}

	sent := len(w.issuer.Received())
	for _, bearer := range []string{jwt, token} {
		post(http.StatusForbidden, "issue:signJwt to SA", account+":signJwt", bearer)
		post(http.StatusForbidden, "issue:signBlob to SA", grpc+"/SignBlob", bearer)
		post(http.StatusForbidden, "issue:createServiceAccountKey to SA", account+"/keys", bearer)
	}
	if len(w.issuer.Received()) > sent {
		t.Error("a refused request was sent")
	}
	for name, path := range map[string]string{"accessToken": ":generateAccessToken", "token": ":generateIdToken"} {
		post(http.StatusOK, `"by":"token"`, "/api", fieldIn(post(http.StatusOK, "", account+path, token), name))
	}
	post(http.StatusBadGateway, "withheld", account+":generateAccessToken?arrays", token)
	post(http.StatusBadGateway, "withheld", grpc+"/GenerateAccessToken", token)

	allowIssue(t, w.Server, "signBlob", "SA")
	post(http.StatusOK, handedOut, account+":signBlob", token)
	post(http.StatusForbidden, "issue:signJwt", account+":signJwt", token)

	auth := client.Auth{Type: client.AuthGoogle, ServiceAccountKey: file, TokenURL: w.issuer.URL + "/token", Scopes: []string{"all"}}
	Must(w.Owner.PutIntegration(t.Context(), client.Integration{ID: "google", BaseURL: w.issuer.URL, Auth: &auth}))(t)
	w.Tool(client.Tool{ID: "http", Kind: client.KindPredefined, Integration: "google", Predefined: &client.PredefinedTool{Name: "http_request"}})
	_, err := w.bot.Call(t.Context(), "http", Arguments(`{"method":"POST","url":"`+account+`:signJwt"}`))
	WantProblem(t, err, client.CodePlacementDenied)
}
