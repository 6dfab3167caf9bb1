package issued

import (
	"bytes"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
)

const (
	live = "Zx81LqPw0aB7nVc3Ty6KdM2sHf9GuR4e"
	// password is the call's own secret.
	password = "p4ss&Wq7 zK1"
)

var noon = time.Unix(1_800_000_000, 0)

func swap(body string) (*Answer, string, error) {
	a := &Answer{Request: Request{URL: &url.URL{Path: "/token"}}, Scrubber: &scrub.Scrubber{}, Now: noon}
	a.Scrubber.Add(secret.NewValue(password), "{{secret.K}}")
	swapped, err := a.Swap(Granting, http.StatusOK, http.Header{}, []byte(body))
	return a, string(swapped), err
}

func TestAStandInHasItsTokensShape(t *testing.T) {
	for token, shape := range map[string]string{
		"ghs_" + live + "abcd":                 `ghs_\w{36}`,
		strings.Repeat("0f", 20):               `[0-9a-f]{40}`,
		"123e4567-e89b-12d3-a456-426614174000": `[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`,
		"eyJhIjoxfQ.eyJiIjoyfQ." + live:        `eyJhIjoxfQ\.eyJiIjoyfQ\.\w{32}`,
		"abcdefg_" + live:                      `[[:alnum:]]{40}`,
		"short":                                `\w{32}`,
	} {
		standIn := NewStandIn(token)
		if !regexp.MustCompile(`^`+shape+`$`).MatchString(standIn) || !IsStandIn(standIn) || IsStandIn(token) || IsStandIn("x"+standIn) {
			t.Errorf("%s has the stand-in %s", token, standIn)
		}
	}
}

func TestTokensAreStoredAsTheirClientWouldReadThem(t *testing.T) {
	for body, want := range map[string]Token{
		`{"access_token":"a\/b\u003d","expires_in":"60"}`:                      {Kind: Bearer, Value: secret.NewValue("a/b="), Expires: noon.Add(time.Minute)},
		`refresh_token=a%2Fb+c&expires_in=60`:                                  {Kind: Refresh, Value: secret.NewValue("a/b+c")},
		`{"refresh_token" : "abc", "refresh_token_expires_in":120}`:            {Kind: Refresh, Value: secret.NewValue("abc"), Expires: noon.Add(2 * time.Minute)},
		`{"token":"ghs_abc","expires_at":"2027-01-15T09:00:00Z"}`:              {Kind: Bearer, Value: secret.NewValue("ghs_abc"), Expires: noon.Add(time.Hour)},
		`<r><access_token type="a"><![CDATA[abc]]></access_token></r>`:         {Kind: Bearer, Value: secret.NewValue("abc")},
		`f("{\"access_token\":\"abc\"}")`:                                      {Kind: Bearer, Value: secret.NewValue("abc")},
		`{"id_token":"eyJhIjoxfQ.eyJleHAiOjE4MDAwMDAwNjB9.c","expires_in":10}`: {Kind: Bearer, Value: secret.NewValue("eyJhIjoxfQ.eyJleHAiOjE4MDAwMDAwNjB9.c"), Expires: noon.Add(time.Minute)},
	} {
		a, swapped, err := swap(body)
		if err != nil || len(a.Tokens) != 1 {
			t.Fatalf("%s: %d tokens, %v", body, len(a.Tokens), err)
		}
		if got := a.Tokens[0]; got.Kind != want.Kind || got.Value.Reveal() != want.Value.Reveal() || !got.Expires.Equal(want.Expires) || !strings.Contains(swapped, got.StandIn) {
			t.Errorf("%s: got the %s token %q until %s, in %s", body, got.Kind, got.Value.Reveal(), got.Expires, swapped)
		}
	}
}

func TestAnEchoedSecretIsNeverStoredAsAToken(t *testing.T) {
	if a, _, err := swap(`{"refresh_token":"` + password + `"}`); err != nil || len(a.Tokens) > 0 {
		t.Errorf("a refresh token that is the secret itself: %d tokens, %v", len(a.Tokens), err)
	}
	for _, body := range []string{`{"access_token":"padding-` + password + `"}`, `access_token=` + password} {
		if _, _, err := swap(body); err == nil {
			t.Errorf("%s was not withheld", body)
		}
	}
}

func TestAGrantIsSeenInAnySpellingAndAcrossPieces(t *testing.T) {
	for body, want := range map[string]bool{
		`{"grant_type":1}`: true, `ggrantgrantType`: true, `"\u0047RANT\u005f\u0074ype"`: true, `%%67rant%5Ftyp%65=`: true, `%6grant_type`: true,
		`\u\u0067rant_type`: true, "\\\x00u\x000\x000\x006\x007\x00r\x00ant_type": true,
		`grant_typ`: false, `grants_type`: false, `\u0167rant_type`: false, `%66rant_type`: false,
	} {
		for size := 1; size <= len(body); size++ {
			var watch GrantWatch
			for piece := range slices.Chunk([]byte(body), size) {
				_, _ = watch.Write(piece)
			}
			if watch.Seen() != want {
				t.Errorf("%q in pieces of %d: got %t", body, size, !want)
			}
		}
	}
}

func TestGoogleOperationsGoByHostAndPath(t *testing.T) {
	const account, all = "/v1/projects/-/serviceAccounts/a@b.iam.gserviceaccount.com", "signJwt signBlob createServiceAccountKey"
	for request, want := range map[string]string{
		"POST iamcredentials.googleapis.com" + account + "%3AsignBlob":                             "signBlob",
		"POST iamcredentials.mtls.googleapis.com/google.iam.credentials.v1.IAMCredentials/SignJwt": "signJwt",
		"POST iam.googleapis.com/google.iam.admin.v1.IAM/CreateServiceAccountKey":                  "createServiceAccountKey",
		"POST iam.googleapis.com" + account + "/keys:upload":                                       "createServiceAccountKey",
		"POST iam.googleapis.com" + account + "/keys/1:disable/..":                                 "createServiceAccountKey",
		"GET iam.googleapis.com" + account + "/keys?$httpMethod=POST":                              "createServiceAccountKey",
		"POST iam.googleapis.com/batch":                                                            all,
		"POST www.googleapis.com/batch/iam/v1":                                                     all,
		"POST www.googleapis.com/batch/drive/v3":                                                   "",
		"POST iam.googleapis.com/google.iam.admin.v1.IAM/ListServiceAccountKeys":                   "",
		"GET iam.googleapis.com" + account + "/keys":                                               "",
		"DELETE iam.googleapis.com" + account + "/keys/1":                                          "",
		"POST iam.googleapis.com" + account + "/keys/1:disable":                                    "",
		"PUT miami.storage.googleapis.com/batch/serviceAccounts/keys":                              "",
	} {
		method, target, _ := strings.Cut(request, " ")
		u, err := url.Parse("https://" + target)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(Request{Method: method, URL: u}.GoogleOperations(u.Host).Names, " "); got != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}
}

// Whatever the agent has an issuer echo around a token, the token does not come back.
func FuzzSwap(f *testing.F) {
	for _, echo := range []string{"", `&access_token=`, `access_token':'`, `\"access_token\":\"x`, "<access_token ", `token="ghs_`} {
		f.Add(echo, echo)
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		if strings.Contains(before+after, live[:12]) {
			t.Skip()
		}
		for _, field := range []string{`","access_token":"` + live + `","`, `&access_token=` + live + `&`, `<access_token>` + live + `</access_token>`} {
			if _, swapped, _ := swap(before + field + after); strings.Contains(swapped, live) {
				t.Fatalf("the token is in %q", swapped)
			}
		}
	})
}

func FuzzAsk(f *testing.F) {
	f.Add("/oauth/%74oken", "application/json", []byte(`{"code":"a","b":[1]}`))
	f.Add("/rows", "application/x-www-form-urlencoded", []byte(`a=%zz;b`))
	f.Fuzz(func(t *testing.T, path, contentType string, body []byte) {
		r := Request{Method: http.MethodPost, URL: &url.URL{Path: path}, Header: http.Header{"Content-Type": {contentType}}, Body: body}
		before := bytes.Clone(body)
		if r.Ask(); !bytes.Equal(body, before) {
			t.Fatal("the body has changed")
		}
		if r.Body = append(before, "&grant_type=a"...); r.Ask() == NotAsked {
			t.Fatal("a grant has gone unnoticed")
		}
	})
}
