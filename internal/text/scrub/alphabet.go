package scrub

import (
	"bytes"
	"iter"
	"math/bits"
)

const (
	whiteSpace   = " \t\r\n"
	base64Digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
	tokenChars   = base64Digits + "-_=.~"
	// escapeChars are what escapes such as %2F, \x2f and &#47; use besides letters
	// and digits. The zero byte is for UTF-16.
	escapeChars = "%\\&#;\x00"
)

// byteSet says which bytes are members. No set is written after it is built.
type byteSet [256]bool

var (
	inBase64  = setOf(base64Digits + "-_")
	inHex     = setOf("0123456789abcdefABCDEF")
	inToken   = setOf(tokenChars)
	printable = setWhere(func(c byte) bool { return c > ' ' && c <= '~' })
	anyByte   = setWhere(func(byte) bool { return true })

	inEscapedBase64    = setOf(base64Digits + `-_%\&#;`)
	inEscapedToken     = setOf(tokenChars + escapeChars)
	inEscapedPrintable = setWhere(func(c byte) bool { return printable[c] || c == 0 })
)

func setOf(members string) *byteSet {
	return setWhere(func(c byte) bool { return bytes.IndexByte([]byte(members), c) >= 0 })
}

func setWhere(isMember func(byte) bool) *byteSet {
	var s byteSet
	for c := range s {
		s[c] = isMember(byte(c))
	}
	return &s
}

func (s *byteSet) holdsAll(text string) bool {
	for i := range len(text) {
		if !s[text[i]] {
			return false
		}
	}
	return true
}

// runs yields the start and end of each run of at least size members in data[from:].
func (s *byteSet) runs(data []byte, from, size int) iter.Seq2[int, int] {
	return func(yield func(start, end int) bool) {
		for start := from; start+size <= len(data); {
			if size >= blockSize {
				if start = s.skipShortRuns(data, start); start+size > len(data) {
					return
				}
			}
			end := start + size
			for end > start && s[data[end-1]] {
				end--
			}
			if end == start {
				for end += size; end < len(data) && s[data[end]]; {
					end++
				}
				if !yield(start, end) {
					return
				}
			}
			start = end
		}
	}
}

// skipShortRuns returns the start of the next run of blockSize members, or a place
// near the end of data. It has no branch for each word, which would be mispredicted.
func (s *byteSet) skipShortRuns(data []byte, from int) int {
	bit := func(c byte) (isMember uint) {
		if s[c] {
			isMember = 1
		}
		return isMember
	}
	var members uint // a bit for each byte so far, with the latest lowest
	at := from
	for ; at+8 <= len(data); at += 8 {
		c := data[at : at+8]
		members = members<<8 + (((bit(c[0])*2+bit(c[1]))*2+bit(c[2]))*2+bit(c[3]))<<4 + ((bit(c[4])*2+bit(c[5]))*2+bit(c[6]))*2 + bit(c[7])
		inRow := members & (members >> 1)
		inRow &= inRow >> 2
		inRow &= inRow >> 4
		if ends := uint8(inRow & (inRow >> (blockSize - 8))); ends != 0 {
			return at + 1 + bits.LeadingZeros8(ends) - blockSize
		}
	}
	return max(from, at+1-blockSize)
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
func isLower(c rune) bool        { return c >= 'a' && c <= 'z' }
func isUpper(c rune) bool        { return c >= 'A' && c <= 'Z' }
func isAlphanumeric(c rune) bool { return isDigit(c) || isLower(c) || isUpper(c) }
func isLineBreak(c rune) bool    { return c == '\n' || c == '\r' }
func isSpace(c rune) bool        { return c == ' ' || c == '\t' || isLineBreak(c) }

// index is the position of the first c at or after from, or -1.
func index(data []byte, from int, c byte) int {
	if from < len(data) {
		if i := bytes.IndexByte(data[from:], c); i >= 0 {
			return from + i
		}
	}
	return -1
}
