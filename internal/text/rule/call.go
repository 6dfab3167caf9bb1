package rule

import (
	"net/http"
	"net/url"

	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

const (
	// MaxBody is the size of the largest body that a condition reads.
	MaxBody = 1 << 20
	// MaxLongBody is that of the largest which is searched for a field that names another method.
	MaxLongBody = 32 << 20
)

// Call is a call as rules see it. It holds placeholders, and never values.
type Call struct {
	Agent, Step, Tool string
	Secrets           []Secret
	// Args gives a tool's arguments, or false if they are not known. It is nil if the call goes through no tool.
	Args func() (placeholder.Args, bool)

	// URL is nil if the call has no destination, or if it is Hidden.
	URL *url.URL
	// Hidden is set if the destination is not known yet: a secret holds the URL, or a process picks its own.
	Hidden bool
	// Within has the hosts of each secret that has some. A Hidden destination lies in every one of the lists.
	Within []secret.Hosts

	// Later, if it is set, fills in the fields below and the URL's query. Most rules are decided without
	// them. Set it only for an HTTP request with a URL, and with no header that Reroutes it.
	Later func() error
	// Failure is Later's error. A verdict then counts for nothing.
	Failure error

	// Method is empty unless the call is one HTTP request.
	Method string
	// Header has the Content-Type that the receiver gets.
	Header http.Header
	// Body is nil if there is none. It is unpacked from its Content-Encoding, or else not whole.
	Body Source
	// LongBody, if it is set, is Body with the limit MaxLongBody.
	LongBody Source

	// Unread is set if nobody reads what is said at the destination, as in a session, a tunnel,
	// a WebSocket or a process. Without a Method, only the URL's host and port then count.
	Unread bool
	// ReadOnly is set if the tool can only read, whatever it is sent.
	ReadOnly bool
}

// Complete does what was left for Later.
func (c *Call) Complete() {
	if later := c.Later; later != nil {
		c.Later = nil
		c.Failure = later()
	}
}

// Secret is a secret that a call uses.
type Secret struct {
	Key string
	// Service is the id of its service, if it has one.
	Service string
}

// Source is called at most once, and only if a rule needs it. It reports false
// for data that is over its limit or cannot be read, and may give its start.
type Source func() (data []byte, whole bool)
