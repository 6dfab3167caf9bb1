package predefined

import (
	"cmp"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

const (
	defaultTolerance = "300"
	maxSignatureSize = 4096
)

// claim is what a webhook's sender says about its payload. A signature that
// cannot be read has no MACs, so it is not valid rather than an error.
type claim struct {
	hash func() hash.Hash
	// preamble is signed before the payload.
	preamble string
	macs     [][]byte
	// signedAt and tolerance are in seconds. A tolerance of 0 allows any time.
	signedAt, tolerance int64
}

func (c claim) stale(now time.Time) bool {
	return c.tolerance > 0 && (c.signedAt < now.Unix()-c.tolerance || c.signedAt > now.Unix()+c.tolerance)
}

// verifyOptions is the arguments of hmac_verify that take no secret.
type verifyOptions struct {
	signature, algorithm, encoding, scheme, timestamp, tolerance string
}

func claimOf(args placeholder.Args) (claim, error) {
	var o verifyOptions
	for name, field := range map[string]*string{"signature": &o.signature, "algorithm": &o.algorithm, "encoding": &o.encoding,
		"scheme": &o.scheme, "timestamp": &o.timestamp, "toleranceSeconds": &o.tolerance} {
		text, err := plain(args, name)
		if err != nil {
			return claim{}, err
		}
		if *field = strings.TrimSpace(text); text != "" && args.Get(name).Kind == placeholder.Number {
			*field = inDigits(text)
		}
	}
	if args.Get("signature") == nil || len(o.signature) > maxSignatureSize {
		return claim{}, problem.BadArguments("give the argument signature, of at most %d bytes", maxSignatureSize)
	}
	if o.encoding = strings.ToLower(o.encoding); o.encoding != "" && o.encoding != "hex" && o.encoding != "base64" {
		return claim{}, problem.BadArguments("argument encoding: it is hex or base64")
	}
	if o.hash() == nil {
		return claim{}, problem.BadArguments("argument algorithm: it is one of sha256, sha1 and sha512")
	}
	switch cmp.Or(strings.ToLower(o.scheme), schemeOf(o.signature)) {
	case "plain":
		return o.plainClaim()
	case "github":
		o.algorithm = cmp.Or(o.algorithm, "sha256")
		return o.plainClaim()
	case "stripe":
		return o.stripeClaim()
	case "slack":
		if o.timestamp == "" {
			return claim{}, problem.BadArguments("give the argument timestamp: the X-Slack-Request-Timestamp header")
		}
		return o.timedClaim("v0:"+o.timestamp+":", o.decode(strings.TrimPrefix(o.signature, "v0=")))
	default:
		return claim{}, problem.BadArguments("argument scheme: it is one of plain, github, stripe and slack")
	}
}

// inDigits writes a whole number such as 300.0 or 3e2 as 300, since many JSON encoders have only floats.
func inDigits(number string) string {
	const exact = 1 << 53
	if n, err := strconv.ParseFloat(number, 64); err == nil && n == math.Trunc(n) && math.Abs(n) < exact {
		return strconv.FormatInt(int64(n), 10)
	}
	return number
}

func schemeOf(signature string) string {
	switch {
	case strings.HasPrefix(signature, "t="):
		return "stripe"
	case strings.HasPrefix(signature, "v0="):
		return "slack"
	}
	return "plain"
}

func (o verifyOptions) hash() func() hash.Hash { return hashNamed(cmp.Or(o.algorithm, "sha256")) }

// hashNamed is nil for an unknown name.
func hashNamed(name string) func() hash.Hash {
	switch strings.TrimPrefix(strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name)), "hmac") {
	case "sha256":
		return sha256.New
	case "sha1":
		return sha1.New
	case "sha512":
		return sha512.New
	}
	return nil
}

// plainClaim reads the MAC of the payload alone, after an optional prefix like sha256=.
func (o verifyOptions) plainClaim() (claim, error) {
	if o.timestamp != "" {
		return claim{}, problem.BadArguments("argument timestamp: only the schemes stripe and slack sign one; name the scheme")
	}
	if prefix, rest, ok := strings.Cut(o.signature, "="); ok && hashNamed(prefix) != nil {
		o.algorithm, o.signature = cmp.Or(o.algorithm, prefix), rest
	}
	return claim{hash: o.hash(), macs: o.decode(o.signature)}, nil
}

// stripeClaim reads t=TIME,v1=MAC. While a secret is being rolled, there is a v1 for each.
func (o verifyOptions) stripeClaim() (claim, error) {
	var macs [][]byte
	signedAt := o.timestamp
	for item := range strings.SplitSeq(o.signature, ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(item), "="); name {
		case "t":
			signedAt = value
		case "v1":
			macs = append(macs, o.decode(value)...)
		}
	}
	if o.timestamp != "" && o.timestamp != signedAt {
		return claim{}, problem.BadArguments("argument timestamp: it differs from the t= in the signature; leave it out")
	}
	o.timestamp = signedAt
	return o.timedClaim(signedAt+".", macs)
}

func (o verifyOptions) timedClaim(preamble string, macs [][]byte) (claim, error) {
	tolerance, err := strconv.ParseUint(cmp.Or(o.tolerance, defaultTolerance), 10, 32)
	if err != nil {
		return claim{}, problem.BadArguments("argument toleranceSeconds: it is a whole number, 0 or more")
	}
	signedAt, err := strconv.ParseInt(o.timestamp, 10, 64)
	if err != nil {
		return claim{hash: o.hash()}, nil
	}
	return claim{hash: o.hash(), preamble: preamble, macs: macs, signedAt: signedAt, tolerance: int64(tolerance)}, nil
}

// decode lists the ways that text can be read.
func (o verifyOptions) decode(text string) [][]byte {
	var macs [][]byte
	if mac, err := hex.DecodeString(text); err == nil && o.encoding != "base64" {
		macs = append(macs, mac)
	}
	standard := strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "="))
	if mac, err := base64.RawStdEncoding.Strict().DecodeString(standard); err == nil && o.encoding != "hex" {
		macs = append(macs, mac)
	}
	return macs
}
