package pdftext

import (
	"bytes"
	"encoding/hex"
	"strconv"
	"strings"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	numberToken
	stringToken
	nameToken
	bracketToken
	operatorToken
)

type token struct {
	kind   tokenKind
	text   string
	number float64
}

// lexer reads a content stream or a CMap. Arrays and dictionaries stay flat:
// their brackets are tokens.
type lexer struct{ rest []byte }

const whiteSpace = " \t\r\n\f\x00"

func isWhite(c byte) bool { return strings.IndexByte(whiteSpace, c) >= 0 }

// each calls do with every operator and the tokens before it, until it returns false.
func (l *lexer) each(do func(operator string, operands []token) bool) {
	var operands []token
	for t := l.next(); t.kind != endToken; t = l.next() {
		switch {
		case t.kind != operatorToken:
			operands = append(operands, t)
			continue
		case t.text == "ID":
			l.skipInlineImage()
		case !do(t.text, operands):
			return
		}
		operands = operands[:0]
	}
}

func (l *lexer) next() token {
	for l.rest = bytes.TrimLeft(l.rest, whiteSpace); len(l.rest) > 0 && l.rest[0] == '%'; {
		l.takeUntil("\r\n")
		l.rest = bytes.TrimLeft(l.rest, whiteSpace)
	}
	if len(l.rest) == 0 {
		return token{}
	}
	const wordEnd = whiteSpace + "()<>[]{}/%"
	switch c := l.rest[0]; {
	case c == '(':
		return token{kind: stringToken, text: l.literalString()}
	case c == '/':
		l.skip(1)
		return token{kind: nameToken, text: l.takeUntil(wordEnd)}
	case bytes.HasPrefix(l.rest, []byte("<<")):
		l.skip(2)
		return token{kind: bracketToken, text: "<<"}
	case c == '<':
		return token{kind: stringToken, text: l.hexString()}
	case strings.IndexByte(wordEnd, c) >= 0:
		l.skip(1)
		return token{kind: bracketToken, text: string(c)}
	case strings.IndexByte("0123456789+-.", c) >= 0:
		number, _ := strconv.ParseFloat(l.takeUntil(wordEnd), 64) // viewers read a malformed one as 0
		return token{kind: numberToken, number: number}
	default:
		return token{kind: operatorToken, text: l.takeUntil(wordEnd)}
	}
}

func (l *lexer) skip(n int) { l.rest = l.rest[min(n, len(l.rest)):] }

func (l *lexer) takeUntil(ends string) string {
	end := bytes.IndexAny(l.rest, ends)
	if end < 0 {
		end = len(l.rest)
	}
	taken := string(l.rest[:end])
	l.skip(end)
	return taken
}

func (l *lexer) hexString() string {
	l.skip(1)
	digits := strings.Join(strings.Fields(l.takeUntil(">")), "")
	l.skip(1)
	// A last digit on its own is followed by a 0. What precedes a bad digit is kept.
	decoded, _ := hex.DecodeString(digits + strings.Repeat("0", len(digits)%2))
	return string(decoded)
}

func (l *lexer) literalString() string {
	var text []byte
	l.skip(1)
	for depth := 1; len(l.rest) > 0; {
		c := l.rest[0]
		l.skip(1)
		switch c {
		case '\\':
			text = l.appendEscaped(text)
			continue
		case '(':
			depth++
		case ')':
			if depth--; depth == 0 {
				return string(text)
			}
		}
		text = append(text, c)
	}
	return string(text)
}

func (l *lexer) appendEscaped(text []byte) []byte {
	var octal byte
	digits := 0
	for ; digits < min(3, len(l.rest)) && l.rest[digits] >= '0' && l.rest[digits] <= '7'; digits++ {
		octal = octal<<3 | (l.rest[digits] - '0')
	}
	switch {
	case digits > 0:
		l.skip(digits)
		return append(text, octal)
	case len(l.rest) == 0, bytes.HasPrefix(l.rest, []byte("\r\n")):
		l.skip(2)
		return text
	}
	c := l.rest[0]
	l.skip(1)
	if c == '\r' || c == '\n' {
		return text
	}
	if i := strings.IndexByte("nrtbf", c); i >= 0 {
		c = "\n\r\t\b\f"[i]
	}
	return append(text, c)
}

// skipInlineImage passes over binary data, which ends at an EI between white space.
func (l *lexer) skipInlineImage() {
	for i := 1; i+1 < len(l.rest); i++ {
		if l.rest[i] == 'E' && l.rest[i+1] == 'I' && (isWhite(l.rest[i-1]) || l.rest[i-1] == '>') && (i+2 == len(l.rest) || isWhite(l.rest[i+2])) {
			l.skip(i + 2)
			return
		}
	}
	l.rest = nil
}
