package rule

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/internal/base/secret"
)

const (
	maxPatternSize = 1024
	// maxPatternSegments lets the positions in a pattern be the bits of one word.
	maxPatternSegments = 60
)

// pattern is "[METHOD ]host[:port][/path]".
type pattern struct {
	method  string // empty for any
	anyHost bool
	host    secret.HostPattern
	// hostName is empty if the host has a wildcard.
	hostName string
	// exact and loose are the spellings of the path, as a path's are. They are nil for any path.
	exact, loose []glob
}

// glob is the segments of a pattern's path.
type glob []segment

type segment struct {
	// pieces is the text around each *.
	pieces []string
	many   bool // the segment is **
}

var (
	methods = []string{
		"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY", "TRACE", "CONNECT", "PURGE", "SEARCH", "REPORT", "MERGE", "LIST",
		"PROPFIND", "PROPPATCH", "MKCOL", "MKCALENDAR", "COPY", "MOVE", "LOCK", "UNLOCK", "LINK", "UNLINK",
		"VERSION-CONTROL", "BASELINE-CONTROL", "M-SEARCH",
	}
	// variable is how routers and API references write a segment that varies.
	variable     = regexp.MustCompile(`^(:\w+|\{[\w-]+\}|<[\w-]+>)$`)
	escapedSlash = strings.NewReplacer("%2F", "/", "%2f", "/")
)

func at(offset int, text string) error { return fmt.Errorf("column %d: %s", offset+1, text) }

func parsePattern(text string) (p pattern, err error) {
	rest := text
	if method, after, found := strings.Cut(text, " "); found {
		if p.method = strings.ToUpper(method); method == "*" {
			p.method = ""
		} else if !slices.Contains(methods, p.method) {
			return p, at(0, `write one HTTP method or *, a space, and a host, like "GET api.example.com/v1/**"`)
		}
		rest = strings.TrimLeft(after, " ")
	}
	offset := len(text) - len(rest)
	host, _, _ := strings.Cut(rest, "/")
	switch {
	case strings.HasPrefix(rest[len(host):], "//") && strings.HasSuffix(host, ":"):
		return p, at(offset, "leave the scheme out; a pattern holds for all of them")
	case host == "*" || host == "**":
		p.anyHost = true
	case slices.Contains(methods, host):
		return p, at(offset+len(host), `a host must follow the method; write * for any, like "DELETE *"`)
	default:
		if p.host, err = secret.ParseHostPattern(host); err != nil || zeroLeadsPort(host) {
			return p, at(offset, "write the host as api.example.com, *.example.com or *, with a port from 1 to 65535 after a name if you need one")
		}
		p.hostName = p.host.OnlyHost()
	}
	return p, p.setPath(rest[len(host):], offset+len(host))
}

func zeroLeadsPort(host string) bool { return strings.HasPrefix((&url.URL{Host: host}).Port(), "0") }

func (p *pattern) setPath(path string, offset int) error {
	if path == "" || path == "/**" {
		return nil
	}
	if i := strings.IndexAny(path, "?#\\ \t\r\n"); i >= 0 {
		return at(offset+i, "a path has no space, \\, ? or #; to look at the query, use when")
	}
	// One who writes %2F means it, whether or not the receiver takes it for a slash.
	for _, spelling := range slices.Compact([]string{path, escapedSlash.Replace(path)}) {
		exact, err := parseGlob(spelling, offset)
		if err != nil {
			return err
		}
		p.exact, p.loose = append(p.exact, exact), append(p.loose, exact.loosened()...)
	}
	return nil
}

func parseGlob(path string, offset int) (glob, error) {
	g := glob{}
	for _, text := range split(path) {
		offset++
		switch {
		case len(g) == maxPatternSegments:
			return nil, at(offset, fmt.Sprintf("a path has at most %d segments", maxPatternSegments))
		case strings.Trim(text, ".") == "":
			return nil, at(offset, "a path has no empty segment, and none of dots alone")
		case text != "**" && strings.Contains(text, "**"):
			return nil, at(offset, "** stands alone between slashes")
		case variable.MatchString(text):
			return nil, at(offset, "write * for a segment that varies")
		}
		s := segment{many: text == "**", pieces: strings.Split(text, "*")}
		for i, piece := range s.pieces {
			var err error
			if s.pieces[i], err = url.PathUnescape(piece); err != nil {
				return nil, at(offset, "a % starts no escape; write it as %25")
			}
		}
		g, offset = append(g, s), offset+len(text)
	}
	return g, nil
}

// loosened is g in folded letters, and then also without a suffix that names a format.
func (g glob) loosened() []glob {
	folded := make(glob, len(g))
	for i, s := range g {
		folded[i] = segment{many: s.many, pieces: make([]string, len(s.pieces))}
		for j, piece := range s.pieces {
			folded[i].pieces[j] = foldCase(piece)
		}
		folded[i].pieces[len(s.pieces)-1] = fold(s.pieces[len(s.pieces)-1])
	}
	if last := len(g) - 1; last >= 0 && len(g[last].pieces) == 1 {
		name := folded[last].pieces[0]
		if stem := strings.TrimSuffix(strings.TrimSuffix(name, ".json"), ".xml"); stem != name && stem != "" {
			return []glob{folded, append(slices.Clone(folded[:last]), segment{pieces: []string{stem}})}
		}
	}
	return []glob{folded}
}

// start is the segments before the first wildcard, as a path.
func (g glob) start() (start string) {
	for _, s := range g {
		if len(s.pieces) > 1 {
			break
		}
		start += "/" + s.pieces[0]
	}
	return start
}

// fits follows all positions in g at once, so no path makes it backtrack.
// With open set, a segment that has a placeholder stands for any, or several.
func (g glob) fits(segments []string, open bool) bool {
	positions := g.skipMany(1)
	for _, text := range segments {
		var next uint64
		wild := open && hasPlaceholder(text)
		for i, s := range g {
			switch here := uint64(1) << i; {
			case positions&here == 0:
			case wild:
				next |= -here << 1 // all that are further on
				if s.many {
					next |= here
				}
			case s.many:
				next |= here
			case s.fits(text) && (open || text != ""):
				next |= here << 1
			}
		}
		if positions = g.skipMany(next); positions == 0 {
			return false
		}
	}
	return positions&(1<<len(g)) != 0
}

// skipMany adds the positions after each **, which may stand for nothing.
func (g glob) skipMany(positions uint64) uint64 {
	for i := range g {
		if g[i].many && positions&(1<<i) != 0 {
			positions |= 2 << i
		}
	}
	return positions
}

func (s segment) fits(text string) bool {
	last := len(s.pieces) - 1
	if last == 0 {
		return text == s.pieces[0]
	}
	text, ok := strings.CutPrefix(text, s.pieces[0])
	for _, piece := range s.pieces[1:last] {
		if ok {
			_, text, ok = strings.Cut(text, piece)
		}
	}
	return ok && strings.HasSuffix(text, s.pieces[last])
}

// takes reports whether the pattern's method is this one. Servers answer HEAD with the code for GET.
func (p *pattern) takes(method string) bool {
	return p.method == "" || p.method == method || (p.method == http.MethodGet && method == http.MethodHead)
}

// includes reports whether p plainly has every request that other has.
func (p *pattern) includes(other pattern) bool {
	if !p.takes(other.method) || !p.anyHost && (other.anyHost || !p.host.Includes(other.host)) {
		return false
	}
	return p.exact == nil || other.exact != nil && p.exact[0].includes(other.exact[0])
}

func (g glob) includes(other glob) bool {
	for i, s := range g {
		if s.many && i == len(g)-1 {
			return true
		}
		if i == len(other) || s.many != other[i].many || !s.fits(strings.Join(other[i].pieces, "*")) {
			return false
		}
	}
	return len(g) == len(other)
}
