package rule

import (
	"encoding/hex"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/sleight-secrets/sleight/internal/base/secret"
)

const (
	maxPathSize = 8 << 10
	maxSegments = 256
	maxReadings = 16
)

// path is all that receivers may take a request's path for.
type path struct {
	// unknown is set for a path that could lead anywhere.
	unknown bool
	// exact has the segments of each reading, the plainest first.
	exact [][]string
	// loose has them as the most lenient router compares them.
	loose [][]string
	// finalSlash is set if the path ends in a slash, which the segments leave out.
	finalSlash bool
}

// readPath takes the path as it is sent.
func readPath(escaped string) path {
	if len(escaped) > maxPathSize {
		return path{unknown: true}
	}
	p := path{exact: readings(escaped), finalSlash: len(escaped) > 1 && strings.HasSuffix(escaped, "/")}
	unreadable := func(r []string) bool { return len(r) > maxSegments || slices.ContainsFunc(r, leadsAnywhere) }
	if p.exact == nil || slices.ContainsFunc(p.exact, unreadable) {
		return path{unknown: true}
	}
	for _, reading := range p.exact {
		folded := each(reading, fold)
		p.loose = append(append(p.loose, folded), withoutSuffix(folded)...)
	}
	return p
}

// hasOneReading reports whether a path is made of plain words, which receivers differ about only in their case.
func hasOneReading(path string) bool {
	for i := range len(path) {
		if c := path[i]; !secret.IsKeyByte(c) && (c != '/' || (i > 0 && path[i-1] == '/')) {
			return false
		}
	}
	return len(path) <= maxSegments && strings.HasPrefix(path, "/")
}

// readings applies what servers and their proxies do to a path, in every order. It is nil if they are too many.
func readings(escaped string) [][]string {
	sent := split(escaped)
	if !strings.ContainsAny(escaped, `%;\`) && !strings.Contains(escaped, "//") {
		return [][]string{sent}
	}
	found := [][]string{each(sent, unescape)}
	add := func(reading []string) {
		if !slices.ContainsFunc(found, func(r []string) bool { return slices.Equal(r, reading) }) {
			found = append(found, reading)
		}
	}
	add(each(each(sent, cutParameters), unescape))
	for i := 0; i < len(found); i++ {
		if len(found) > maxReadings {
			return nil
		}
		r := found[i]
		whole := join(r)
		add(each(r, unescape))
		add(each(r, cutParameters))
		add(each(r, norm.NFKC.String))
		add(split(whole))
		add(split(strings.ReplaceAll(whole, `\`, "/")))
		add(slices.DeleteFunc(slices.Clone(r), func(s string) bool { return s == "" }))
		if end := strings.IndexAny(whole, "?#"); end >= 0 {
			add(split(whole[:end]))
		}
		if len(r) > 1 && r[0] == "" { // a URL parser takes //name for a host
			add(r[2:])
		}
	}
	return found
}

// leadsAnywhere is true for a dot segment, and for bytes that servers drop or stop at. No honest client sends them.
func leadsAnywhere(segment string) bool {
	return (segment != "" && strings.Trim(segment, ". ") == "") || !utf8.ValidString(segment) ||
		strings.ContainsFunc(segment, unicode.IsControl) || hasWideEscape(segment)
}

// hasWideEscape finds %uXXXX, which some servers read.
func hasWideEscape(text string) bool {
	for _, after, found := strings.Cut(text, "%u"); found; _, after, found = strings.Cut(after, "%u") {
		if _, err := hex.DecodeString(after[:min(4, len(after))]); err == nil && len(after) >= 4 {
			return true
		}
	}
	return false
}

// withoutSuffix has the readings of a router that takes "refunds.json" for "refunds".
func withoutSuffix(segments []string) (found [][]string) {
	last := len(segments) - 1
	if last < 0 || !strings.Contains(segments[last], ".") || hasPlaceholder(segments[last]) {
		return nil
	}
	name := segments[last]
	for _, end := range slices.Compact([]int{strings.LastIndex(name, "."), strings.Index(name, ".")}) {
		stem := slices.Clone(segments[:last])
		if end > 0 {
			stem = append(stem, name[:end])
		}
		found = append(found, stem)
	}
	return found
}

func split(path string) []string {
	if path == "" || path == "/" {
		return []string{}
	}
	return strings.Split(strings.TrimSuffix(strings.TrimPrefix(path, "/"), "/"), "/")
}

func join(segments []string) string { return "/" + strings.Join(segments, "/") }

func each(segments []string, change func(string) string) []string {
	changed := make([]string, len(segments))
	for i, s := range segments {
		changed[i] = change(s)
	}
	return changed
}

func cutParameters(segment string) string {
	name, _, _ := strings.Cut(segment, ";")
	return name
}

// unescape leaves a % that starts no escape, as lenient servers do.
func unescape(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	out := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		if text[i] == '%' && i+2 < len(text) {
			if decoded, err := hex.AppendDecode(out, []byte(text[i+1:i+3])); err == nil {
				out, i = decoded, i+2
				continue
			}
		}
		out = append(out, text[i])
	}
	return string(out)
}

// fold drops what some router ignores in a segment.
func fold(segment string) string {
	return strings.TrimSuffix(strings.TrimRight(strings.TrimSpace(foldCase(segment)), ". "), ".git")
}

func foldCase(text string) string {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return strings.ToLower(strings.ToUpper(norm.NFKC.String(text)))
		}
	}
	return strings.ToLower(text)
}

func hasPlaceholder(text string) bool { return strings.Contains(text, "{{") }

// mayFit reports whether some reading fits the pattern's path.
func (p *path) mayFit(pat *pattern) bool {
	if pat.loose == nil || p.unknown {
		return true
	}
	for _, reading := range p.loose {
		if slices.ContainsFunc(pat.loose, func(g glob) bool { return g.fits(reading, true) }) {
			return true
		}
	}
	return false
}

// mustFit reports whether every reading fits the pattern's path, letter for letter.
func (p *path) mustFit(pat *pattern) bool {
	if pat.exact == nil {
		return true
	}
	return !p.unknown && !slices.ContainsFunc(p.exact, func(reading []string) bool {
		return !slices.ContainsFunc(pat.exact, func(g glob) bool { return g.fits(reading, false) })
	})
}
