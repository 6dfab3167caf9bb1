// Package sigv4 reads a request that is signed with AWS Signature Version 4,
// checks that signature, and signs the request again with other keys. It does no I/O.
package sigv4

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/internal/base/problem"
)

const (
	algorithm  = "AWS4-HMAC-SHA256"
	timeLayout = "20060102T150405Z"
	dayLayout  = "20060102"
	// maxLife is the longest that AWS lets a presigned URL last.
	maxLife = 7 * 24 * time.Hour
)

// The names that headers and presigned queries share, and those of a query alone.
const (
	dateName    = "X-Amz-Date"
	payloadName = "X-Amz-Content-Sha256"
	// TokenName is the header or parameter with the session token.
	TokenName = "X-Amz-Security-Token"

	algorithmName  = "X-Amz-Algorithm"
	credentialName = "X-Amz-Credential"
	expiresName    = "X-Amz-Expires"
	headersName    = "X-Amz-SignedHeaders"
	signatureName  = "X-Amz-Signature"
)

var (
	scopeShape  = regexp.MustCompile(`^(\d{8})/([\w.-]{0,64})/([\w.-]{1,64})/aws4_request$`)
	digestShape = regexp.MustCompile(`^[0-9a-f]{64}$`)
	// version2 is an Authorization header of the scheme before this one.
	version2 = regexp.MustCompile(`^AWS ([^:]+):`)
)

// Claim is what a request says about its own signature.
type Claim struct {
	// KeyID and Token are as the client sent them. Token may be empty.
	KeyID, Token    string
	Region, Service string
	// Presigned is set if the signature is in the query.
	Presigned bool
	// Fault says why the request cannot be signed again. Only KeyID is then sure to be set.
	Fault error

	signature string
	headers   []string
	at        time.Time
	life      time.Duration
	// payload is what stands for the body in the signature. It is empty until the body has been hashed.
	payload string
	// style is set once the signature has been verified, and key is the one that made it.
	style *style
	key   signingKey
}

// Parse returns nil for a request that claims no AWS signature.
func Parse(header http.Header, rawQuery string) *Claim {
	authorization := header.Get("Authorization")
	switch {
	case strings.HasPrefix(authorization, "AWS4-"):
		return fromHeader(header)
	case strings.HasPrefix(authorization, "AWS ") && version2.MatchString(authorization):
		return &Claim{KeyID: version2.FindStringSubmatch(authorization)[1], Fault: errVersion2}
	case !strings.Contains(rawQuery, credentialName) && !strings.Contains(rawQuery, "AWSAccessKeyId"):
		return nil
	}
	query, _ := url.ParseQuery(rawQuery) // a pair that it leaves out is none of the signature's
	switch {
	case query.Has(credentialName):
		return fromQuery(header, query)
	case query.Has("AWSAccessKeyId"):
		return &Claim{KeyID: query.Get("AWSAccessKeyId"), Fault: errVersion2}
	}
	return nil
}

var (
	errVersion2  = problem.Invalid("Sleight signs again only with Signature Version 4, and this is version 2; in boto3 or the AWS CLI, set signature_version to s3v4")
	errVersion4a = problem.Invalid("Sleight signs again only with %s, and not with SigV4a, which multi-region access points and global endpoints need; use a regional endpoint", algorithm)
	errEvents    = problem.Invalid("Sleight does not sign the events of a stream that a client sends, as in Transcribe's streaming; use the operation that takes a whole request")
)

func malformed(part string) error {
	return problem.Invalid("the request's AWS signature has no valid %s; sign it with an AWS SDK", part)
}

func fromHeader(header http.Header) *Claim {
	scheme, rest, _ := strings.Cut(header.Get("Authorization"), " ")
	parts := map[string]string{}
	for part := range strings.SplitSeq(rest, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(part), "=")
		if name == "Credential" || name == "SignedHeaders" || name == "Signature" {
			parts[name] = value
		}
	}
	date := cmp.Or(header.Get(dateName), header.Get("Date"))
	if at, err := http.ParseTime(date); err == nil {
		date = at.Format(timeLayout)
	}
	c := &Claim{Token: header.Get(TokenName), signature: parts["Signature"], payload: header.Get(payloadName)}
	c.Fault = c.read(scheme, parts["Credential"], parts["SignedHeaders"], date)
	return c
}

func fromQuery(header http.Header, query url.Values) *Claim {
	c := &Claim{Presigned: true, Token: query.Get(TokenName), signature: query.Get(signatureName), payload: cmp.Or(header.Get(payloadName), query.Get(payloadName))}
	if c.Fault = c.read(query.Get(algorithmName), query.Get(credentialName), query.Get(headersName), query.Get(dateName)); c.Fault != nil {
		return c
	}
	if c.payload == "" && c.IsS3() {
		c.payload = unsignedPayload
	}
	if c.life = maxLife; query.Has(expiresName) {
		seconds, err := strconv.ParseUint(query.Get(expiresName), 10, 32)
		if c.life = time.Duration(seconds) * time.Second; err != nil || c.life > maxLife {
			c.Fault = malformed(expiresName + ", of at most a week")
		}
	}
	return c
}

func (c *Claim) read(scheme, credential, headers, date string) (err error) {
	var scope string
	if c.KeyID, scope, _ = strings.Cut(credential, "/"); strings.HasPrefix(scheme, "AWS4-ECDSA") {
		return errVersion4a
	}
	c.headers = strings.Split(headers, ";")
	c.at, err = time.Parse(timeLayout, date)
	found := scopeShape.FindStringSubmatch(scope)
	switch {
	case scheme != algorithm:
		return malformed("algorithm")
	case err != nil:
		return malformed(dateName)
	case found == nil || found[1] != c.at.Format(dayLayout):
		return malformed("credential scope")
	case !digestShape.MatchString(c.signature):
		return malformed("signature")
	// A name that came many times would have its header copied as often.
	case !slices.Contains(c.headers, "host") || len(sortedOnce(c.headers)) != len(c.headers):
		return malformed("list of signed headers, which names host, and each header once")
	case strings.HasSuffix(c.payload, "-EVENTS"):
		return errEvents
	case c.payload != "" && !digestShape.MatchString(c.payload) && !slices.Contains([]string{unsignedPayload, unsignedChunks, signedChunks, signedTrailer}, c.payload):
		return malformed(payloadName)
	}
	c.Region, c.Service = found[2], found[3]
	return nil
}

func sortedOnce(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }

// IsS3 reports whether the signature is for S3 or one of its relatives, such as s3-outposts.
func (c *Claim) IsS3() bool { return strings.HasPrefix(c.Service, "s3") }

// Expired reports whether a presigned URL has outlived its time.
func (c *Claim) Expired(now time.Time) bool { return c.Presigned && now.After(c.at.Add(c.life)) }

// WithoutSignature is a presigned query without the parameters that Sign writes anew.
func WithoutSignature(rawQuery string) string {
	return without(rawQuery, algorithmName, credentialName, dateName, expiresName, headersName, TokenName, signatureName)
}

func without(rawQuery string, names ...string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(rawQuery, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return slices.Contains(names, unescape(name))
	}), "&")
}
