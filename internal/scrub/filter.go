package scrub

import (
	"bytes"
	"math/bits"
	"slices"
	"unicode/utf8"
)

const (
	// window is how much of each needle's start the filter knows.
	window = 16
	// A gram is gramSize bytes in a row, hashed to gramBits bits.
	gramSize = 4
	gramBits = 14
	// minSampled is the shortest lead for which sampling beats looking for its first byte.
	minSampled = 6
	blockSize  = 4096
)

// filter finds the few positions where a needle may start. It never misses one
// from which the input spells a needle's lead. There are three such cases:
//
//   - The lead stands there literally. Then one of the grams sampled at every
//     stride bytes lies within it.
//   - An escape or a line wrap interrupts it. Those are searched for, and what
//     stands before each is checked.
//   - It is too short to sample. Its first byte is searched for.
type filter struct {
	grams     [1 << gramBits / 64]uint64
	first     [256]bool // by anyAlphabet, whether a needle starts with the byte
	stride    int       // 0 if no needle is sampled
	unsampled []byte
	hasQuote  bool // some lead has a "
}

func (f *filter) add(n *needle) {
	lead := n.text[:n.lead]
	f.first[anyAlphabet[lead[0]]] = true
	f.hasQuote = f.hasQuote || bytes.IndexByte(lead, '"') >= 0
	if len(lead) < minSampled {
		for c, canonical := range n.alphabet {
			if canonical == lead[0] && !slices.Contains(f.unsampled, byte(c)) {
				f.unsampled = append(f.unsampled, byte(c))
			}
		}
		return
	}
	grams := len(lead) - gramSize + 1
	for i := range grams {
		h := gramHash(lead[i:])
		f.grams[h/64] |= 1 << (h % 64)
	}
	if f.stride == 0 || grams < f.stride {
		f.stride = grams
	}
}

func gramHash(b []byte) uint32 {
	a := anyAlphabet
	gram := uint32(a[b[3]])<<24 | uint32(a[b[2]])<<16 | uint32(a[b[1]])<<8 | uint32(a[b[0]])
	return gram * 0x9e3779b1 >> (32 - gramBits)
}

func (f *filter) hasGram(b []byte) bool {
	h := gramHash(b)
	return f.grams[h/64]&(1<<(h%64)) != 0
}

// candidates holds the possible starts in one block of the input.
type candidates struct {
	lo, hi int
	marks  [blockSize / 64]uint64
}

// next is the first possible start at or after pos, or len(data). Between
// calls, pos must not fall and the other arguments must not change.
func (c *candidates) next(set *needleSet, data []byte, pos int, final bool) int {
	for ; pos < len(data); pos = c.hi {
		if pos >= c.hi {
			c.fill(set, data, pos, final)
		}
		for i := pos - c.lo; i < c.hi-c.lo; i = i | 63 + 1 {
			if word := c.marks[i/64] >> (i % 64); word != 0 {
				return c.lo + i + bits.TrailingZeros64(word)
			}
		}
	}
	return len(data)
}

func (c *candidates) fill(set *needleSet, data []byte, pos int, final bool) {
	*c = candidates{lo: pos, hi: min(pos+blockSize, len(data))}
	if set.filter.stride > 0 {
		c.sample(set, data)
		c.findWraps(set, data)
	}
	for _, opener := range []byte(`%\&`) {
		c.findEscapes(set, data, opener)
	}
	for _, first := range set.filter.unsampled {
		for i := index(data[:c.hi], c.lo, first); i >= 0; i = index(data[:c.hi], i+1, first) {
			c.try(set, data, i, i+1)
		}
	}
	if !final {
		c.try(set, data, len(data)-window-1, len(data)) // the lead may be incomplete
	}
}

func (c *candidates) sample(set *needleSet, data []byte) {
	f, stride := &set.filter, set.filter.stride
	end := min(c.hi+stride-1, len(data)-gramSize+1)
	for i := c.lo + stride - 1; i < end; i += stride {
		if f.hasGram(data[i : i+gramSize]) {
			c.try(set, data, i-stride+1, i+1)
		}
	}
}

func (c *candidates) findWraps(set *needleSet, data []byte) {
	near := data[:min(c.hi+window+1, len(data))]
	// A break sooner than minWrap after another does not end a long line.
	for i := index(near, c.lo, '\n'); i >= 0; i = index(near, i+minWrap, '\n') {
		lineEnd := i
		if i > 0 && data[i-1] == '\r' {
			lineEnd--
		}
		if lineEnd > 0 && inBase64Text(rune(data[lineEnd-1])) {
			c.tryBefore(set, data, lineEnd)
		}
	}
}

func (c *candidates) findEscapes(set *needleSet, data []byte, opener byte) {
	near := data[:min(c.hi+window, len(data))]
	var buf [maxLayers + 1]char
	for i := index(near, c.lo, opener); i >= 0; i = index(near, i+1, opener) {
		if i+1 < len(data) && !set.filter.mayFollow(opener, data[i+1]) {
			continue
		}
		r := reader{data: data}
		readings := r.readings(i, &buf)[1:]
		if len(readings) == 0 && !r.starved {
			continue
		}
		c.tryBefore(set, data, i)
		if i < c.hi && (r.starved || set.filter.startsWithAny(readings)) {
			c.mark(i)
		}
	}
}

// mayFollow rules out, without decoding, most of what is no escape, and the
// escape that fills JSON nested in JSON.
func (f *filter) mayFollow(opener, c byte) bool {
	switch opener {
	case '%':
		return hexValue(rune(c)) >= 0
	case '&':
		return c == '#' || c == '%' || isAlphanumeric(rune(c))
	}
	return c >= ' ' && c <= '~' && (c != '"' || f.hasQuote)
}

func (f *filter) startsWithAny(readings []char) bool {
	var buf [utf8.UTFMax]byte
	for _, c := range readings {
		if f.first[anyAlphabet[c.bytes(&buf)[0]]] {
			return true
		}
	}
	return false
}

// tryBefore tries the starts from which a lead could run literally up to pos.
func (c *candidates) tryBefore(set *needleSet, data []byte, pos int) {
	reach := gramSize - 1
	if pos >= gramSize && set.filter.hasGram(data[pos-gramSize:pos]) {
		reach = window
	}
	c.try(set, data, pos-reach, pos)
}

// try marks the positions in [from, to) that stand a closer look.
func (c *candidates) try(set *needleSet, data []byte, from, to int) {
	for i := max(from, c.lo); i < min(to, c.hi); i++ {
		if set.filter.first[anyAlphabet[data[i]]] && set.mayStart(data[i:]) {
			c.mark(i)
		}
	}
}

func (c *candidates) mark(pos int) {
	i := pos - c.lo
	c.marks[i/64] |= 1 << (i % 64)
}

// mayStart reports whether data agrees with some needle for as long as the two
// can be compared byte by byte.
func (s *needleSet) mayStart(data []byte) bool {
	for i := range s.needles {
		n := &s.needles[i]
		if n.alphabet[data[0]] == n.text[0] && n.agrees(data) {
			return true
		}
	}
	return false
}

func (n *needle) agrees(data []byte) bool {
	for i := 1; i < min(len(data), len(n.text), window); i++ {
		c := rune(data[i])
		switch {
		case startsEscape(c),
			n.gaps == lineWraps && isLineBreak(c),
			n.gaps == anySpacing && i >= n.lead && (isSpace(c) || c == '+'):
			return true
		case n.alphabet[c] != n.text[i]:
			return false
		}
	}
	return true
}

// index is the position of the first c at or after from, or -1.
func index(data []byte, from int, c byte) int {
	if from < len(data) {
		if i := bytes.IndexByte(data[from:], c); i >= 0 {
			return from + i
		}
	}
	return -1
}
