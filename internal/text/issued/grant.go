package issued

import (
	"regexp"
	"strings"
	"sync/atomic"
)

// GrantWatch looks for the name grant_type in a body that passes by, in any letter case and behind
// the escapes of JSON and of forms. One goroutine may write to it while another asks.
type GrantWatch struct {
	seen atomic.Bool
	// matched counts the name's letters so far.
	matched int
	// digits is how many an escape still lacks, and code is what it has.
	digits, code   int
	afterBackslash bool
}

// Seen reports whether the name has passed.
func (w *GrantWatch) Seen() bool { return w.seen.Load() }

// Write never fails.
func (w *GrantWatch) Write(p []byte) (int, error) {
	for at := 0; at < len(p) && !w.Seen(); at++ {
		if w.matched == 0 && w.digits == 0 && !w.afterBackslash {
			for at < len(p)-1 && !mayStartGrant[p[at]] {
				at++
			}
		}
		if p[at] != 0 { // as UTF-16 has between letters
			w.readByte(p[at])
		}
	}
	return len(p), nil
}

var mayStartGrant = [256]bool{'g': true, 'G': true, '%': true, '\\': true}

func (w *GrantWatch) readByte(c byte) {
	if w.digits > 0 {
		if digit := strings.IndexByte(hexDigits, c|0x20); digit >= 0 {
			if w.code, w.digits = w.code<<4|digit, w.digits-1; w.digits == 0 {
				w.readLetter(w.code)
			}
			return
		}
		w.digits = 0
	}
	switch {
	case c == '%':
		w.digits, w.code = 2, 0
	case c == 'u' && w.afterBackslash:
		w.digits, w.code = 4, 0
	default:
		w.readLetter(int(c))
	}
	w.afterBackslash = c == '\\'
}

// readLetter passes over what fold drops.
func (w *GrantWatch) readLetter(code int) {
	const name = "granttype"
	switch code |= 0x20; {
	case code < 'a' || code > 'z':
	case code == int(name[w.matched]):
		if w.matched++; w.matched == len(name) {
			w.seen.Store(true)
		}
	case code == int(name[0]):
		w.matched = 1
	default:
		w.matched = 0
	}
}

var likeASCII = regexp.MustCompile(`charset="?(utf-?8|us-ascii|iso-8859-1)\b`)

// HidesGrant reports whether the body of an Unclear request names a grant anywhere, or is in a character set that would hide one.
func (r Request) HidesGrant() bool {
	contentType := strings.ToLower(strings.Join(r.Header["Content-Type"], ","))
	if strings.Count(contentType, "charset") > len(likeASCII.FindAllStringIndex(contentType, -1)) {
		return true
	}
	if r.Unread {
		return r.SawGrant != nil && r.SawGrant()
	}
	var watch GrantWatch
	_, _ = watch.Write(r.Body)
	return watch.Seen()
}

// LogsInAsClient reports whether the query or the headers hold credentials in a way that OAuth clients send theirs.
func (r Request) LogsInAsClient() bool {
	for name := range r.Header {
		if strings.HasSuffix(name, "ecret") {
			return true
		}
	}
	named := members{}
	named.addForm(r.URL.RawQuery)
	return named.hasAny("clientsecret") || r.hasBasic()
}
