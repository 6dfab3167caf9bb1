package scrub

import "strings"

// alphabet maps each byte to the one that stands for all its equivalents.
type alphabet [256]byte

// These tables are never written after they are built.
var (
	plainAlphabet  = newAlphabet(" ", "+") // as in a form
	hexAlphabet    = newAlphabet("ABCDEF", "abcdef")
	base64Alphabet = newAlphabet("-_", "+/")
	// anyAlphabet joins whatever one of the others joins.
	anyAlphabet = newAlphabet(" ABCDEF-_", "+abcdef+/")
)

func newAlphabet(from, to string) *alphabet {
	var a alphabet
	for i := range a {
		a[i] = byte(i)
	}
	for i := range len(from) {
		a[from[i]] = to[i]
	}
	return &a
}

const (
	whiteSpace   = " \t\r\n"
	base64Digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
)

// base64Value is the six bits that c stands for in either alphabet, or -1.
func base64Value(c rune) int {
	if c < 0 || c > 'z' {
		return -1
	}
	return strings.IndexByte(base64Digits, base64Alphabet[c])
}

// hexValue is the four bits that c stands for, or -1.
func hexValue(c rune) rune {
	switch {
	case isDigit(c):
		return c - '0'
	case c|0x20 >= 'a' && c|0x20 <= 'f':
		return c | 0x20 - 'a' + 10
	}
	return -1
}

func isDigit(c rune) bool        { return c >= '0' && c <= '9' }
func isAlphanumeric(c rune) bool { return isDigit(c) || c|0x20 >= 'a' && c|0x20 <= 'z' }
func isLineBreak(c rune) bool    { return c == '\n' || c == '\r' }
func isSpace(c rune) bool        { return c == ' ' || c == '\t' || isLineBreak(c) }
func startsEscape(c rune) bool   { return c == '%' || c == '\\' || c == '&' }

// inBase64Text reports whether c occurs in base64, escaped or not.
func inBase64Text(c rune) bool {
	return isAlphanumeric(c) || startsEscape(c) || c == '+' || c == '/' || c == '-' || c == '_' || c == '#' || c == ';'
}
