package issued

import (
	"bytes"
	"html"
	"iter"
	"net/url"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Field is a named value in a text.
type Field struct {
	// Name is in lower case, with only its letters.
	Name string
	// Start and End are those of the value as it is written.
	Start, End int
	Value      string
}

// between is what stands between a name and its value: in JSON or a script, also
// inside a string, in a form or a cookie, or in XML.
var between = regexp.MustCompile(`^(?:(\\*["'])?\s*:\s*\\*["']|=["']?|(?:\s[^<>]{0,200})?>(?:<!\[CDATA\[)?\s*)`)

// Fields finds the values that have one of the names, at any depth and in any
// syntax. Each name is looked at by itself, so no text before it can hide it.
func Fields(text []byte, wanted func(name string) bool) (found []Field) {
	eachField(text, wanted, func(f Field) { found = append(found, f) })
	return found
}

func eachField(text []byte, wanted func(name string) bool, visit func(Field)) {
	const longestName = len("refresh_token")
	for at, done := 0, 0; at < len(text); at++ {
		start := at
		for at < len(text) && isNameByte(text[at]) {
			at++
		}
		if at == start || at-start > longestName || at < done {
			continue
		}
		name := fold(string(text[start:at]))
		if !wanted(name) {
			continue
		}
		if lead := between.Find(text[at:]); lead != nil {
			if f := readValue(text, at+len(lead), lead[0]); f.Value != "" {
				f.Name, done = name, f.End
				visit(f)
			}
		}
	}
}

func isNameByte(c byte) bool { return c == '_' || (c|0x20 >= 'a' && c|0x20 <= 'z') }

// readValue takes the character that followed the name, which tells the syntax.
func readValue(text []byte, start int, syntax byte) Field {
	ends := "\"'<\r\n"
	if syntax == '=' {
		ends += "&; #"
	}
	size := bytes.IndexAny(text[start:], ends)
	if size < 0 {
		size = len(text) - start
	}
	raw := strings.TrimRight(string(text[start:start+size]), `\ `)
	raw = strings.TrimSuffix(raw, "]]>")
	f := Field{Start: start, End: start + len(raw), Value: raw}
	switch syntax {
	case '=':
		// Some issuers leave a + as it is, and no token has a space.
		if value, err := url.PathUnescape(raw); err == nil {
			f.Value = value
		}
	case '>', ' ':
		f.Value = html.UnescapeString(raw)
	default:
		if value, err := jsontext.AppendUnquote(nil, `"`+raw+`"`); err == nil {
			f.Value = string(value)
		}
	}
	return f
}

// fold drops what lax receivers ignore in a name.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r < 0x80 && r != '_' && isNameByte(byte(r)) {
			return r | 0x20
		}
		return -1
	}, name)
}

// members is the top-level fields of a document that bear on an exchange, by folded name.
type members map[string]string

func (m members) note(name string, value func() string) {
	switch name = fold(name); name {
	case "granttype", "clientsecret", "clientassertion", "assertion", "code",
		"accesstoken", "refreshtoken", "idtoken", "tokentype", "error",
		"expiresin", "expiresat", "expireson", "expires", "expiretime", "exp", "refreshtokenexpiresin", "refreshexpiresin":
		m[name] = value()
	}
}

func (m members) hasAny(names ...string) bool {
	for _, name := range names {
		if _, ok := m[name]; ok {
			return true
		}
	}
	return false
}

// addJSON reads as far as it can, and reports whether text is one JSON value.
func (m members) addJSON(text []byte) bool {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if decoder.PeekKind() != '{' {
		return jsontext.Value(text).IsValid()
	}
	_, err := decoder.ReadToken()
	for err == nil && decoder.PeekKind() == '"' {
		var token jsontext.Token
		if token, err = decoder.ReadToken(); err != nil {
			break
		}
		name := token.String()
		var value jsontext.Value
		value, err = decoder.ReadValue()
		m.note(name, func() string { return strings.Trim(string(value), `"`) })
	}
	if err == nil {
		_, err = decoder.ReadToken()
	}
	return err == nil && len(bytes.TrimSpace(text[decoder.InputOffset():])) == 0
}

func (m members) addForm(text string) {
	for name, value := range pairsOf(text) {
		m.note(unescape(name), func() string { return unescape(value) })
	}
}

// pairsOf yields a form's names and values as they are written.
func pairsOf(form string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for pair := range strings.FieldsFuncSeq(form, func(r rune) bool { return r == '&' || r == ';' }) {
			if name, value, ok := strings.Cut(pair, "="); ok && !yield(name, value) {
				return
			}
		}
	}
}

var escape = regexp.MustCompile(`%[[:xdigit:]]{2}`)

// unescape leaves a broken escape as it is, and undoes the others.
func unescape(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	return escape.ReplaceAllStringFunc(text, func(one string) string {
		decoded, _ := url.PathUnescape(one) // the pattern has checked it
		return decoded
	})
}
