package scrub

import (
	"bytes"
	"html"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// maxEntity is the longest name or number in an HTML entity.
const maxEntity = 24

// escapeKind is one way to spell characters.
type escapeKind struct {
	opener byte
	// read appends what the escape at the start of data stands for, and returns its size, or 0 if there is none.
	read func(out, data []byte) ([]byte, int)
}

var escapeKinds = [...]escapeKind{{'%', readPercent}, {'\\', readBackslash}, {'&', readEntity}}

// undo decodes every escape of the kind once.
func (k escapeKind) undo(v *view, parent []byte) { k.undoAround(v, parent, nil) }

// undoAround is undo, but skips an escape that overlaps the start of a value. See valueStart.
func (k escapeKind) undoAround(v *view, parent []byte, starts []valueStart) {
	var buffer [utf8.UTFMax]byte
	for at := index(parent, 0, k.opener); at >= 0; at = index(parent, at, k.opener) {
		decoded, size := k.read(buffer[:0], parent[at:])
		for len(starts) > 0 && starts[0].at <= at {
			starts = starts[1:]
		}
		// An escape such as \/ only quotes its character, so decoding it reveals nothing.
		if quotesMark := size == 2 && decoded[0] == parent[at+1]; len(starts) > 0 && starts[0].at < at+size && !quotesMark {
			size = 0
		}
		if size > 0 {
			v.replace(parent, at, at+size, decoded)
		}
		at += max(size, 1)
	}
}

func (k escapeKind) decodeAll(text string) string {
	if strings.IndexByte(text, k.opener) >= 0 {
		if v := new(view); v.make([]byte(text), k.undo) {
			return string(v.data)
		}
	}
	return text
}

// number reads exactly the given count of digits, or returns -1.
func number(data []byte, digits int, base rune) rune {
	if len(data) < digits || digits == 0 {
		return -1
	}
	var code rune
	for _, c := range data[:digits] {
		digit := hexValue(rune(c))
		if digit < 0 || digit >= base || code > utf8.MaxRune {
			return -1
		}
		code = code*base + digit
	}
	return code
}

func asByte(out []byte, code rune, size int) ([]byte, int) {
	if code < 0 {
		return out, 0
	}
	return append(out, byte(code)), size
}

func asRune(out []byte, code rune, size int) ([]byte, int) {
	if !utf8.ValidRune(code) {
		return out, 0
	}
	return utf8.AppendRune(out, code), size
}

func readPercent(out, data []byte) ([]byte, int) { return asByte(out, number(data[1:], 2, 16), 3) }

func readBackslash(out, data []byte) ([]byte, int) {
	switch c := byteAt(data, 1); c {
	case 'x':
		return asByte(out, number(data[2:], 2, 16), 4)
	case '0', '1', '2', '3':
		return asByte(out, number(data[1:], 3, 8), 4)
	case 'u':
		return readUTF16(out, data)
	case 'U':
		return asRune(out, number(data[2:], 8, 16), 10)
	case 'a', 'b', 'f', 'n', 'r', 't', 'v':
		return append(out, "\a\b\f\n\r\t\v"[bytes.IndexByte([]byte("abfnrtv"), byte(c))]), 2
	default:
		if c < ' ' || c > '~' || isAlphanumeric(c) {
			return out, 0
		}
		return append(out, byte(c)), 2
	}
}

// readUTF16 reads \uXXXX, and the other half of a surrogate pair.
func readUTF16(out, data []byte) ([]byte, int) {
	const size = len(`\u0000`)
	high := number(data[2:], 4, 16)
	switch {
	case !utf16.IsSurrogate(high):
		return asRune(out, high, size)
	case high >= 0xdc80 && high <= 0xdcff:
		return asByte(out, high&0xff, size) // Python's spelling of a byte that is not UTF-8
	case bytes.HasPrefix(data[size:], []byte(`\u`)):
		if code := utf16.DecodeRune(high, number(data[size+2:], 4, 16)); code != utf8.RuneError {
			return asRune(out, code, 2*size)
		}
	}
	return out, 0
}

func readEntity(out, data []byte) ([]byte, int) {
	end := 1
	if byteAt(data, end) == '#' {
		end++
	}
	for end <= maxEntity && isAlphanumeric(byteAt(data, end)) {
		end++
	}
	if end < len("&lt") || byteAt(data, end) != ';' {
		return out, 0
	}
	return asRune(out, entityCode(data[1:end]), end+1)
}

func entityCode(name []byte) rune {
	switch {
	case name[0] == '#' && name[1]|0x20 == 'x':
		return number(name[2:], len(name)-2, 16)
	case name[0] == '#':
		return number(name[1:], len(name)-1, 10)
	}
	switch string(name) { // the common ones, without allocating
	case "amp":
		return '&'
	case "lt":
		return '<'
	case "gt":
		return '>'
	case "quot":
		return '"'
	}
	text := html.UnescapeString("&" + string(name) + ";")
	if code, size := utf8.DecodeRuneInString(text); size == len(text) {
		return code
	}
	return -1
}
