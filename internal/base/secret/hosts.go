package secret

import (
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

const maxHostPatternLength = 1024

// HostPattern is one place that a secret may go: host[:port][/path-prefix].
type HostPattern struct {
	host       string
	subdomains bool
	domain     string // in s3.{region}.amazonaws.com, host is s3 and this is amazonaws.com; else empty
	port       string // empty for any
	path       string // without a final slash; empty for any
	cleartext  bool
}

// ParseHostPattern reads a pattern. Its errors do not quote the text.
func ParseHostPattern(text string) (HostPattern, error) {
	var p HostPattern
	if len(text) > maxHostPatternLength {
		return p, errors.New("a host pattern has at most 1024 characters")
	}
	text, p.cleartext = strings.CutPrefix(text, "http://")
	text = strings.TrimPrefix(text, "https://")
	text, p.subdomains = strings.CutPrefix(text, "*.")
	before, after, regional := strings.Cut(text, "."+AnyRegion+".")
	if regional {
		text = after
	}
	u, err := url.Parse("//" + text)
	if err != nil || u.User != nil || strings.ContainsAny(text, "*?# ") || strings.Contains(text, "://") || escapesPrefix(u.Path) {
		return p, errBadPattern
	}
	p.host, p.port, p.path = CanonicalHost(u.Hostname()), u.Port(), strings.TrimRight(u.Path, "/")
	if regional {
		if p.host, p.domain = CanonicalHost(before), p.host; !isHostName(p.domain) || !isHostName(p.host) {
			return p, errBadPattern
		}
	}
	if port, err := strconv.ParseUint(p.port, 10, 16); p.port != "" && (err != nil || port == 0) {
		return p, errors.New("a host pattern's port is a number from 1 to 65535")
	}
	if _, err := netip.ParseAddr(p.host); (err == nil && p.subdomains) || (err != nil && !isHostName(p.host)) {
		return p, errBadPattern
	}
	return p, nil
}

var errBadPattern = errors.New("write a host pattern as host[:port][/path-prefix], like api.example.com or *.example.com:8443/v1")

func isHostName(host string) bool {
	for label := range strings.SplitSeq(host, ".") {
		if label == "" || strings.ContainsFunc(label, func(r rune) bool { return r > 127 || !IsKeyByte(byte(r)) }) {
			return false
		}
	}
	return true
}

// CoversAddress reports whether the pattern names this host and port, whatever its path.
func (p HostPattern) CoversAddress(host, port string) bool {
	if p.port != "" && p.port != port {
		return false
	}
	host = CanonicalHost(host)
	if p.domain != "" {
		var found bool
		if host, found = cutRegion(host, p.domain); !found {
			return false
		}
	}
	if p.subdomains {
		return strings.HasSuffix(host, "."+p.host) && isHostName(host)
	}
	return host == p.host
}

// Covers reports whether the pattern names u. A path prefix ends at a segment's end.
func (p HostPattern) Covers(u *url.URL) bool {
	if !p.CoversAddress(u.Hostname(), Port(u)) {
		return false
	}
	if p.path == "" {
		return true
	}
	// The escaped path is compared, because /v1%2Fx is not under /v1 for most servers.
	rest, ok := strings.CutPrefix(u.EscapedPath(), (&url.URL{Path: p.path}).EscapedPath())
	return ok && (rest == "" || rest[0] == '/') && !escapesPrefix(u.Path)
}

// HasPath reports whether the pattern limits the path as well as the host.
func (p HostPattern) HasPath() bool { return p.path != "" }

// HasPort reports whether the pattern names one port.
func (p HostPattern) HasPort() bool { return p.port != "" }

// HasWildcard reports whether the pattern stands for subdomains, or for any region.
func (p HostPattern) HasWildcard() bool { return p.subdomains || p.domain != "" }

// escapesPrefix reports whether some server could read a ".." segment in path:
// they differ on backslashes, ";" parameters and decoding twice.
func escapesPrefix(path string) bool {
	if strings.Contains(path, "%") {
		path = strings.NewReplacer("%2e", ".", "%2f", "/", "%5c", "/").Replace(strings.ToLower(path))
	}
	for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '\\' }) {
		if name, _, _ := strings.Cut(segment, ";"); strings.TrimSpace(name) == ".." {
			return true
		}
	}
	return false
}

// Hosts is a secret's list of patterns.
type Hosts []HostPattern

// ParseHosts reads a list of patterns. An error names the position of the bad one.
func ParseHosts(patterns []string) (Hosts, error) {
	hosts := make(Hosts, len(patterns))
	for i, text := range patterns {
		var err error
		if hosts[i], err = ParseHostPattern(text); err != nil {
			return nil, errors.New("entry " + strconv.Itoa(i+1) + ": " + err.Error())
		}
	}
	return hosts, nil
}

// Covers reports whether some pattern names each of u's servers.
func (h Hosts) Covers(u *url.URL) bool { return h.coverEach(u, HostPattern.Covers) }

func (h Hosts) coverEach(u *url.URL, covers func(HostPattern, *url.URL) bool) bool {
	for _, server := range Servers(u) {
		if !slices.ContainsFunc(h, func(p HostPattern) bool { return covers(p, server) }) {
			return false
		}
	}
	return true
}

// CoversAddress reports whether some pattern names this host and port, whatever its path.
func (h Hosts) CoversAddress(host, port string) bool {
	return slices.ContainsFunc(h, func(p HostPattern) bool { return p.CoversAddress(host, port) })
}

// CoversSafely is Covers for a destination that an agent picked: it must also
// use TLS, be loopback, or match a pattern that starts with http://.
func (h Hosts) CoversSafely(u *url.URL) bool {
	return h.coverEach(u, func(p HostPattern, server *url.URL) bool {
		return (p.cleartext || usesTLS(server) || isLoopback(server.Hostname())) && p.Covers(server)
	})
}

// CanonicalHost is the one spelling of a host: lower-case ASCII, no final dot.
func CanonicalHost(host string) string {
	if strings.Contains(host, ":") {
		if addr, err := netip.ParseAddr(host); err == nil {
			return addr.Unmap().String()
		}
	}
	if strings.ContainsFunc(host, func(r rune) bool { return r > 127 }) {
		ascii, err := idna.Lookup.ToASCII(host)
		if err != nil {
			return host
		}
		host = ascii
	}
	return strings.TrimSuffix(strings.ToLower(host), ".")
}

// PatternUnder is the pattern for u's host and port, and the paths under u's.
func PatternUnder(u *url.URL) HostPattern {
	return HostPattern{host: CanonicalHost(u.Hostname()), port: Port(u), path: strings.TrimRight(u.Path, "/")}
}
