package broker

import (
	"net/url"
	"strings"

	"github.com/sleight-secrets/sleight/internal/scrub"
	"github.com/sleight-secrets/sleight/internal/secret"
)

// minTokenSize is the size from which a piece of a URL is taken for a token and not a word.
const minTokenSize = 16

// maskURLParts has the confidential pieces of a value that is a URL scrubbed on
// their own, since a receiver never sees the URL whole: the password, and a webhook's path and query.
func maskURLParts(scrubber *scrub.Scrubber, value secret.Value, replacement string) {
	if !strings.Contains(value.Reveal(), "://") {
		return
	}
	u, err := url.Parse(value.Reveal())
	if err != nil {
		return
	}
	mask := func(piece string, minSize int) {
		if len(piece) >= minSize {
			scrubber.Add(secret.NewValue(piece), replacement)
		}
	}
	if password, ok := u.User.Password(); ok && password != "" {
		mask(password, 1)
	} else {
		mask(u.User.Username(), 8) // alone, it is a token
	}
	for name, values := range u.Query() {
		minSize := minTokenSize
		if lower := strings.ToLower(name); strings.Contains(lower, "pass") || strings.Contains(lower, "key") ||
			strings.Contains(lower, "token") || strings.Contains(lower, "secret") || strings.Contains(lower, "sig") {
			minSize = 1
		}
		for _, piece := range values {
			mask(piece, minSize)
		}
	}
	if u.Scheme == "http" || u.Scheme == "https" {
		mask(u.Path, 8)
		for segment := range strings.SplitSeq(u.Path, "/") {
			mask(segment, minTokenSize)
		}
	}
}
