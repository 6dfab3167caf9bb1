package httpcall

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/smithy-go/aws-http-auth/credentials"
)

type sigV4Vector struct {
	name, method, target, body string
	header                     http.Header
	signature                  string
}

func checkVectors(t *testing.T, origin, service string, identity credentials.Credentials, at time.Time, vectors []sigV4Vector) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) {
			req, err := http.NewRequest(v.method, origin+v.target, nil)
			if err != nil {
				t.Fatal(err)
			}
			if v.header != nil {
				req.Header = v.header
			}
			if err := (awsScope{region: "us-east-1", service: service}).sign(req, v.body, identity, at); err != nil {
				t.Fatal(err)
			}
			if got := req.Header.Get("Authorization"); !strings.HasSuffix(got, ", Signature="+v.signature) {
				t.Errorf("got %s\nwant the signature %s", got, v.signature)
			}
		})
	}
}

// The cases are from AWS's Signature Version 4 test suite, under their names there.
func TestSigV4TestSuite(t *testing.T) {
	const vanilla = "5fa00fa31553b73ebf1942676e86291e8372ff2a2260956d9b8aae1d763fbf31"
	identity := credentials.Credentials{AccessKeyID: "AKIDEXAMPLE", SecretAccessKey: "wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY"}
	checkVectors(t, "https://example.amazonaws.com", "service", identity, time.Date(2015, 8, 30, 12, 36, 0, 0, time.UTC), []sigV4Vector{
		{name: "get-vanilla", method: "GET", target: "/", signature: vanilla},
		{name: "get-relative-relative", method: "GET", target: "/example1/example2/../..", signature: vanilla},
		{name: "get-slash-dot-slash", method: "GET", target: "/./", signature: vanilla},
		{name: "get-slashes", method: "GET", target: "//example//", signature: "9a624bd73a37c9a373b5312afbebe7a714a789de108f0bdfe846570885f57e84"},
		{name: "get-vanilla-query-order-key-case", method: "GET", target: "/?Param2=value2&Param1=value1",
			signature: "b97d918cfa904a5beff61c982a1b6f458b799221646efd99d3219ec94cdf2500"},
		{name: "get-vanilla-utf8-query", method: "GET", target: "/?%E1%88%B4=bar",
			signature: "2cdec8eed098649ff3a119c94853b13c643bcf08f8b0a1d91e12c9027818dd04"},
		{name: "get-header-value-trim", method: "GET", target: "/", header: http.Header{"My-Header1": {" value1"}, "My-Header2": {` "a   b   c"`}},
			signature: "acc3ed3afb60bb290fc8d2dd0098b9911fcaa05412b367055dee359757a9c736"},
		{name: "post-vanilla", method: "POST", target: "/", signature: "5da7c1a2acd57cee7505fc6676e4e544621c30862966e37dddb68e92efbe5d6b"},
		{name: "post-x-www-form-urlencoded", method: "POST", target: "/", body: "Param1=value1",
			header:    http.Header{"Content-Type": {"application/x-www-form-urlencoded"}},
			signature: "ff11897932ad3f4e8b18135d722051e5ac45fc38421b1da7b9d196a0fe09473a"},
	})
}

// The cases are the worked examples in Amazon S3's API reference.
func TestSigV4S3Examples(t *testing.T) {
	identity := credentials.Credentials{AccessKeyID: "AKIAIOSFODNN7EXAMPLE", SecretAccessKey: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"}
	checkVectors(t, "https://examplebucket.s3.amazonaws.com", "s3", identity, time.Date(2013, 5, 24, 0, 0, 0, 0, time.UTC), []sigV4Vector{
		{name: "get object", method: "GET", target: "/test.txt", header: http.Header{"Range": {"bytes=0-9"}},
			signature: "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"},
		{name: "put object", method: "PUT", target: "/test$file.text", body: "Welcome to Amazon S3.",
			header:    http.Header{"Date": {"Fri, 24 May 2013 00:00:00 GMT"}, "X-Amz-Storage-Class": {"REDUCED_REDUNDANCY"}},
			signature: "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd"},
		{name: "get lifecycle", method: "GET", target: "/?lifecycle", signature: "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"},
		{name: "list objects", method: "GET", target: "/?max-keys=2&prefix=J", signature: "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"},
	})
}
