// Package issued tells when a request asks for a token, finds the tokens in the
// answer, and makes and recognises their stand-ins. It also knows the operations that
// give out a credential which can have none. It does no I/O.
package issued

import (
	"time"

	"github.com/sleight-secrets/sleight/internal/base/secret"
)

// MaxTokenSize is the longest token that is kept, in bytes.
const MaxTokenSize = 16 << 10

// Kind says where a token may be sent.
type Kind string

// The kinds.
const (
	// Bearer goes in a credential's place. Access tokens and id tokens are such.
	Bearer Kind = "bearer"
	// Refresh also goes in the field refresh_token.
	Refresh Kind = "refresh"
	// Signing is keys that sign a request. It is never pasted into one.
	Signing Kind = "signing"
)

// Token is one that a service has just given out.
type Token struct {
	Kind    Kind
	Value   secret.Value
	StandIn string
	// Expires is zero if the service named no end.
	Expires time.Time
}
