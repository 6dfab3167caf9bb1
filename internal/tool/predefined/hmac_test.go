package predefined_test

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/sleight-secrets/sleight/client"
)

// GitHub's published example, for the payload "Hello, World!".
const (
	githubSecret    = "It's a Secret to Everybody"
	githubSignature = "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17"
)

func mac(h func() hash.Hash, text string) []byte {
	m := hmac.New(h, []byte(githubSecret))
	m.Write([]byte(text))
	return m.Sum(nil)
}

func TestVerify(t *testing.T) {
	const payload, valid, invalid = "Hello, World!", `{"valid":true}`, `{"valid":false}`
	const stale = `{"valid":false,"reason":"the timestamp is outside the tolerance"}`
	r, now := newRig(t, "hmac_verify"), time.Now().Unix()
	r.Secret(client.NewSecret{Key: "K", Value: githubSecret}, "bot")
	sum := mac(sha256.New, payload)
	hexed, based := hex.EncodeToString(sum), base64.StdEncoding.EncodeToString(sum)
	stripe := func(at int64) string {
		return fmt.Sprintf("t=%d,v1=%x,v1=%s", at, mac(sha256.New, fmt.Sprint(at, ".", payload)), hexed)
	}
	slack := func(at int64) string {
		return fmt.Sprintf("v0=%x", mac(sha256.New, fmt.Sprint("v0:", at, ":", payload)))
	}
	for want, calls := range map[string][]arguments{
		valid: {
			{"signature": githubSignature},
			{"signature": githubSignature, "scheme": "github"},
			{"signature": strings.ToUpper(hexed), "algorithm": "HMAC-SHA256"},
			{"signature": based},
			{"signature": "sha256=" + based, "encoding": "base64"},
			{"signature": base64.RawURLEncoding.EncodeToString(mac(sha512.New, payload)), "algorithm": "sha512"},
			{"signature": fmt.Sprintf("sha1=%x", mac(sha1.New, payload))},
			{"signature": stripe(now - 100)},
			{"signature": stripe(now - 1000), "scheme": "stripe", "toleranceSeconds": 2000},
			{"signature": stripe(1), "toleranceSeconds": 0},
			{"signature": stripe(now - 100), "toleranceSeconds": json.Number("300.0")},
			{"signature": stripe(now - 1000), "toleranceSeconds": json.Number("2e3")},
			{"signature": stripe(now), "timestamp": now, "algorithm": "sha256"},
			{"signature": fmt.Sprintf("t=%d,v1=%x", now, mac(sha512.New, fmt.Sprint(now, ".", payload))), "algorithm": "sha512"},
			{"signature": slack(now), "timestamp": now},
			{"signature": slack(now), "timestamp": json.Number(fmt.Sprint(now, ".0"))},
			{"signature": slack(now), "timestamp": fmt.Sprint(now), "scheme": "slack"},
		},
		invalid: {
			{"signature": ""},
			{"signature": "sha256="},
			{"signature": "not a signature"},
			{"signature": hexed[:62]},
			{"signature": hexed + "00"},
			{"signature": hex.EncodeToString(mac(sha256.New, payload+" "))},
			{"signature": hexed, "encoding": "base64"},
			{"signature": fmt.Sprintf("sha1=%x", mac(sha1.New, payload)), "algorithm": "sha256"},
			{"signature": fmt.Sprintf("sha1=%x", mac(sha1.New, payload)), "scheme": "github"},
			{"signature": strings.ReplaceAll(stripe(now), "v1", "v0")},
			{"signature": hexed, "scheme": "stripe"},
			{"signature": slack(now), "timestamp": now + 1},
			{"signature": stripe(now), "algorithm": "sha512"},
			{"signature": slack(now), "timestamp": now, "algorithm": "sha512"},
		},
		stale: {
			{"signature": stripe(now - 1000)},
			{"signature": stripe(now + 1000)},
			{"signature": slack(now - 1000), "timestamp": now - 1000},
		},
	} {
		for _, args := range calls {
			args["secret"], args["payload"] = held, payload
			if got := r.ok(args); got != want {
				t.Errorf("%v: got %s, want %s", args, got, want)
			}
		}
	}

	if got := r.ok(arguments{"key": held, "body": payload, "signature": hexed}); got != valid {
		t.Errorf("by other names: got %s", got)
	}
	const mentions = "\xff see {{secret.DEMO}}"
	if got := r.ok(arguments{"secret": held, "payloadBase64": []byte(mentions), "signature": mac(sha256.New, mentions)}); got != valid {
		t.Errorf("in base64: got %s", got)
	}
}

func TestVerifyRefusals(t *testing.T) {
	r := newRig(t, "hmac_verify")
	r.Secret(client.NewSecret{Key: "K", Value: githubSecret}, "bot")
	r.Secret(client.NewSecret{Key: "PINNED", Value: githubSecret, Hosts: []string{"localhost"}}, "bot")
	for code, changes := range map[client.Code][]arguments{
		client.CodePlacementDenied: {
			{"secret": "x" + held}, {"secret": held + "x"}, {"secret": held + held},
			{"payload": held}, {"signature": held}, {"timestamp": held}, {"algorithm": held},
		},
		client.CodeDestinationDenied: {{"secret": "{{secret.PINNED}}"}},
		client.CodeInvalidArguments: {
			{"secret": ""}, {"key": held}, {"payload": arguments{}}, {"payloadBase64": "AA=="}, {"algorithm": "md5"}, {"scheme": "svix"},
			{"encoding": "base32"}, {"timestamp": 1}, {"signature": "v0=00"}, {"signature": "t=1", "toleranceSeconds": -1},
			{"signature": "t=1", "toleranceSeconds": 0.5}, {"signature": "t=1", "toleranceSeconds": 1e30}, {"signature": "t=1", "timestamp": 2},
			{"signature": "t=1", "algorithm": "md5"}, {"signature": "v0=00", "timestamp": 1, "algorithm": "md5"},
		},
	} {
		for _, change := range changes {
			args := arguments{"secret": held, "payload": "x", "signature": "00"}
			maps.Copy(args, change)
			r.refuses(args, code)
		}
	}
}
