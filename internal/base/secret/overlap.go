package secret

import (
	"slices"
	"strings"
)

// OnlyHost is the one host that the pattern names, or empty if it has a wildcard.
func (p HostPattern) OnlyHost() string {
	if p.HasWildcard() {
		return ""
	}
	return p.host
}

// CoversCanonical is a faster CoversAddress, for a host that has been through CanonicalHost.
func (p HostPattern) CoversCanonical(host, port string) bool {
	if p.HasWildcard() {
		return strings.HasSuffix(host, p.ending()) && p.CoversAddress(host, port)
	}
	return host == p.host && (p.port == "" || p.port == port)
}

// ending is what all of the pattern's hosts end in.
func (p HostPattern) ending() string {
	if p.domain != "" {
		return p.domain
	}
	return p.host
}

// Overlaps reports whether some host and port may be named by both patterns, whatever their paths.
func (p HostPattern) Overlaps(other HostPattern) bool {
	switch {
	case p.port != "" && other.port != "" && p.port != other.port:
		return false
	case !other.HasWildcard():
		return p.CoversAddress(other.host, p.port)
	case !p.HasWildcard():
		return other.CoversAddress(p.host, other.port)
	}
	return isWithin(p.ending(), other.ending()) || isWithin(other.ending(), p.ending())
}

// Includes reports whether p surely names every host and port that other does, whatever their paths.
func (p HostPattern) Includes(other HostPattern) bool {
	switch {
	case p.port != "" && p.port != other.port:
		return false
	case !other.HasWildcard():
		return p.CoversAddress(other.host, p.port)
	case p.domain != "":
		return p.host == other.host && p.domain == other.domain && p.subdomains == other.subdomains
	}
	return p.subdomains && isWithin(other.ending(), p.host)
}

func isWithin(name, domain string) bool { return name == domain || strings.HasSuffix(name, "."+domain) }

// Overlap reports whether one of the patterns overlaps p.
func (h Hosts) Overlap(p HostPattern) bool { return slices.ContainsFunc(h, p.Overlaps) }
