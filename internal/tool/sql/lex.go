package sql

import (
	"iter"
	"strings"
)

// The lexer finds where placeholders stand and what a statement starts with.
// A value never enters the text, so a misreading cannot inject one.

type tokenKind int

const (
	symbol tokenKind = iota // one byte that starts no other token
	blank                   // white space
	comment
	word
	literal // a string in plain quotes
	quoted  // a name in quotes, or a string that is written another way
)

type token struct {
	kind tokenKind
	text string
}

func (d dialect) tokens(text string) iter.Seq[token] {
	return func(yield func(token) bool) {
		for rest := text; rest != ""; {
			kind, n := d.next(rest)
			if !yield(token{kind, rest[:n]}) {
				return
			}
			rest = rest[n:]
		}
	}
}

// next is the kind and length of the first token. One that is not closed runs to the end.
func (d dialect) next(text string) (tokenKind, int) {
	if n := d.commentLength(text); n > 0 {
		return comment, n
	}
	switch c := text[0]; {
	case strings.IndexByte(" \t\r\n\f\v", c) >= 0:
		return blank, 1
	case c == '\'', c == '"' && d == mysql:
		return literal, quoteLength(text, d == mysql)
	case c == '"', c == '`' && d == mysql:
		return quoted, quoteLength(text, false)
	case c == '$' && d == postgres && dollarTag(text) != "":
		tag := dollarTag(text)
		return quoted, len(tag) + lengthThrough(text[len(tag):], tag)
	case !isWordByte(c):
		return symbol, 1
	}
	n := 1
	for n < len(text) && isWordByte(text[n]) {
		n++
	}
	if n == 1 && strings.HasPrefix(text[1:], "'") {
		// A prefix, as in E'\n' or x'ff'.
		return quoted, 1 + quoteLength(text[1:], d == mysql || text[0] == 'e' || text[0] == 'E')
	}
	return word, n
}

func isWordByte(c byte) bool {
	return c == '_' || c == '$' || c >= 0x80 || '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}

func (d dialect) commentLength(text string) int {
	dashes := strings.HasPrefix(text, "--")
	switch {
	case d == mysql && (text[0] == '#' || dashes && (len(text) == 2 || text[2] <= ' ' && text[2:3] != hole)):
		return lengthThrough(text, "\n")
	case d == postgres && dashes:
		if i := strings.IndexAny(text, "\r\n"); i >= 0 {
			return i
		}
		return len(text)
	case !strings.HasPrefix(text, "/*"):
		return 0
	case d == mysql:
		return 2 + lengthThrough(text[2:], "*/")
	}
	// PostgreSQL's comments nest.
	for i, depth := 2, 1; i+1 < len(text); i++ {
		switch text[i : i+2] {
		case "/*":
			depth, i = depth+1, i+1
		case "*/":
			if depth, i = depth-1, i+1; depth == 0 {
				return i + 1
			}
		}
	}
	return len(text)
}

func lengthThrough(text, end string) int {
	if i := strings.Index(text, end); i >= 0 {
		return i + len(end)
	}
	return len(text)
}

func quoteLength(text string, backslashes bool) int {
	for i := 1; i < len(text); i++ {
		switch {
		case text[i] == '\\' && backslashes, text[i] == text[0] && i+1 < len(text) && text[i+1] == text[0]:
			i++
		case text[i] == text[0]:
			return i + 1
		}
	}
	return len(text)
}

// dollarTag is the $tag$ that text starts with, if any.
func dollarTag(text string) string {
	for i := 1; i < len(text) && isWordByte(text[i]); i++ {
		if text[i] == '$' {
			return text[:i+1]
		}
		if i == 1 && '0' <= text[i] && text[i] <= '9' {
			break
		}
	}
	return ""
}
