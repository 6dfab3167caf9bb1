package scrub

import "slices"

// radix is base64 or hex: digits of which each holds some bits.
type radix struct {
	bits   int
	values *[256]byte
	// alignments is the number of digits in a group that encodes whole bytes.
	alignments int
}

var radixes = [...]radix{
	{bits: 6, values: digitValues(base64Digits, base64Digits[:62]+"-_"), alignments: 4},
	{bits: 4, values: digitValues("0123456789abcdef", "0123456789ABCDEF"), alignments: 2},
}

func digitValues(alphabets ...string) *[256]byte {
	var values [256]byte
	for _, alphabet := range alphabets {
		for i := range len(alphabet) {
			values[alphabet[i]] = byte(i)
		}
	}
	return &values
}

// searchEncoded decodes each run of base64 or hex digits in data[from:to] that is long enough to hold a value.
func (f *finder) searchEncoded(data []byte, from, to int) {
	base64, hex := &radixes[0], &radixes[1]
	shortest := max(f.shortest, minEncoded)
	for start, end := range inBase64.runs(data[:to], from, base64.size(shortest)) {
		f.searchRun(base64, data, start, end)
		for hexStart, hexEnd := range inHex.runs(data[:end], start, hex.size(shortest)) {
			f.searchRun(hex, data, hexStart, hexEnd)
		}
	}
}

// mayEncodeText is false if no block of ASCII can be decoded from a run, as for most ids and words.
//
// In base64, a block takes in three whole groups of four digits, and the top bit
// of each of their nine bytes is zero. In hex, it takes twice its size in digits.
func mayEncodeText(run []byte) bool {
	if len(run) >= 2*blockSize {
		for range inHex.runs(run, 0, 2*blockSize) {
			return true
		}
	}
	// Bit n of failed is set if the last n+1 digits cannot be the start of three such groups.
	const lastOfThree = 1 << 11
	failed := ^uint16(0)
	for _, c := range run {
		if failed = failed<<1 | setsTopBit[c]; failed&lastOfThree == 0 {
			return true
		}
	}
	return false
}

// setsTopBit has a bit for each place in three groups of base64 where a digit makes a byte other than ASCII.
var setsTopBit = func() (places [256]uint16) {
	for c, value := range radixes[0].values {
		for place, topBit := range [...]byte{1 << 5, 1 << 3, 1 << 1} {
			if value&topBit != 0 {
				places[c] |= 0b1_0001_0001 << place
			}
		}
	}
	return places
}()

// size is how many digits hold so many bytes.
func (r *radix) size(bytes int) int { return (8*bytes + r.bits - 1) / r.bits }

// searchRun tries each alignment, since other text may run into the first digit.
func (f *finder) searchRun(r *radix, data []byte, start, end int) {
	for first := start; first < start+r.alignments && end-first >= r.size(f.shortest); first++ {
		f.decoded = r.decode(f.decoded[:0], data[first:end])
		found := len(f.spans)
		f.lookUp(f.decoded, 0, len(f.decoded), nil)
		for i := range f.encoded {
			f.spans = f.encoded[i].find(f.spans, f.decoded, 0, len(f.decoded), f, nil)
		}
		kept := f.spans[:found]
		for _, s := range f.spans[found:] {
			// Mask every digit that holds a bit of the value.
			from, to := first+8*s.start/r.bits, first+r.size(s.end)
			starts, ends := 8*s.start%r.bits == 0 && !isWordChar(byteAt(data, from-1)), !isWordChar(byteAt(data, to))
			if s.end-s.start < ShortValue && !isDecodedToken(f.decoded, s, starts, ends) {
				continue
			}
			for (to-first)%r.alignments != 0 && byteAt(data, to) == '=' {
				to++
			}
			kept = append(kept, span{start: from, end: to, replacement: s.replacement, begins: s.begins})
		}
		f.spans = kept
	}
}

func (r *radix) decode(out, digits []byte) []byte {
	size := len(digits) * r.bits / 8
	out = slices.Grow(out, size)[:size]
	values, n := r.values, 0
	for ; r.bits == 6 && len(digits) >= 4; digits, n = digits[4:], n+3 {
		group := uint(values[digits[0]])<<18 | uint(values[digits[1]])<<12 | uint(values[digits[2]])<<6 | uint(values[digits[3]])
		out[n], out[n+1], out[n+2] = byte(group>>16), byte(group>>8), byte(group)
	}
	var pending, count uint
	for _, c := range digits {
		pending, count = pending<<r.bits|uint(values[c]), count+uint(r.bits)
		if count >= 8 {
			count -= 8
			out[n], n = byte(pending>>count), n+1
		}
	}
	return out
}
