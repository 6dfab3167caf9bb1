package scrub

import (
	"encoding/base64"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// ShortValue is the size, in bytes, under which a value is masked only as a
// whole token, because it would otherwise match by chance.
const ShortValue = 8

// sought is all that a Scrubber looks for. It holds keyed hashes, and no plaintext.
type sought struct {
	blocks blocks
	wholes []whole
	// spaced is documents, which are looked for with all white space taken out.
	spaced []whole
	// encoded is values with white space at their ends. They are looked for only in
	// base64 and hex. In plain text the trimmed value is masked, and the white space stays.
	encoded []whole
	// multiplier keys the hashes of wholes.
	multiplier uint64

	// shortest is the size of the smallest match, and reach that of the largest.
	shortest, reach int
	pace            pace
}

func newSought() *sought {
	return &sought{blocks: newBlocks(), multiplier: rand.Uint64() | 1, shortest: math.MaxInt}
}

// onlyTextBlocks reports whether all that is sought is random keys in ASCII, as in most calls.
func (s *sought) onlyTextBlocks() bool {
	return len(s.blocks.all) > 0 && s.blocks.alphabet != anyByte && len(s.wholes)+len(s.encoded) == 0
}

func (s *sought) addValue(value, replacement string) {
	trimmed := strings.Trim(value, whiteSpace)
	switch {
	case trimmed == value:
	case trimmed == "", isBinary(value), len(trimmed) < ShortValue && len(value) >= ShortValue:
		s.addWhole(value, replacement)
	default:
		s.encoded = s.withWhole(s.encoded, value, len(value) < ShortValue, replacement)
		s.reach = max(s.reach, len(value))
	}
	if trimmed == "" {
		return
	}
	s.addBasic(trimmed, replacement)
	if public, ok := randomAfter(trimmed); ok && !isDocument(trimmed) && !isURL(trimmed) {
		s.addBlocks(trimmed, public, replacement)
		s.addSpellings(trimmed, replacement)
		return
	}
	s.addWhole(trimmed, replacement)
	switch {
	case isURL(trimmed):
		s.addURL(trimmed, replacement)
	case isDocument(trimmed):
		s.addDocument(trimmed, replacement)
	default:
		s.addRandomWords(trimmed, replacement)
	}
}

// addBasic masks the halves of a value that is "user:password" in base64, since a receiver decodes it.
func (s *sought) addBasic(value, replacement string) {
	const maxSize = 1 << 10
	value = strings.TrimRight(strings.TrimPrefix(value, "Basic "), "=")
	if len(value) < minTokenSize || len(value) > maxSize {
		return
	}
	decoded, err := base64.RawStdEncoding.DecodeString(value)
	user, password, found := strings.Cut(string(decoded), ":")
	if err != nil || !found || !printable.holdsAll(string(decoded)) || isJSON(string(decoded)) {
		return
	}
	if len(password) >= ShortValue { // a shorter one could be tried out, or is a filler
		s.addValue(password, replacement)
	}
	if _, isKey := randomAfter(user); isKey {
		s.addValue(user, replacement)
	}
}

// addRandomWords finds the keys in a value such as "Bearer KEY" or "Server=db;Password=KEY".
func (s *sought) addRandomWords(value, replacement string) {
	for _, word := range strings.FieldsFunc(value, func(c rune) bool { return c >= utf8.RuneSelf || !inToken[c] || c == '=' }) {
		if public, ok := randomAfter(word); ok {
			s.addBlocks(word, public, replacement)
		}
	}
}

func (s *sought) addBlocks(value string, public int, replacement string) {
	if !s.blocks.add(value, public, replacement) {
		s.addWhole(value, replacement)
	}
	s.shortest, s.reach = min(s.shortest, blockSize), max(s.reach, public+3*blockSize)
	s.pace.addRandom(value)
}

// addWhole looks for all of a value, and for nothing less.
func (s *sought) addWhole(value, replacement string) {
	s.addText(value, len(value) < ShortValue, replacement)
	s.addSpellings(value, replacement)
	s.pace.addWhole(value)
}

func (s *sought) addText(text string, token bool, replacement string) {
	s.wholes = s.withWhole(s.wholes, text, token, replacement)
	s.shortest, s.reach = min(s.shortest, len(text)), max(s.reach, len(text))
}

// addSpellings adds the forms that a value takes when a receiver decodes it by
// mistake: + as a space, its escapes undone, or another character set.
func (s *sought) addSpellings(value, replacement string) {
	if strings.Contains(value, "+") {
		s.addText(value, len(value) < ShortValue, replacement) // a whole, unlike a block, takes a space for a +
	}
	for _, kind := range escapeKinds {
		if decoded := kind.decodeAll(value); decoded != value && len(decoded) >= ShortValue {
			s.addText(decoded, false, replacement)
		}
	}
	if strings.ContainsFunc(value, func(c rune) bool { return c >= utf8.RuneSelf }) {
		s.addCharsets(value, replacement)
	}
}

func (s *sought) addCharsets(value, replacement string) {
	token := len(value) < ShortValue
	var widened, narrowed []byte
	for i := range len(value) {
		widened = utf8.AppendRune(widened, rune(value[i]))
	}
	s.addText(string(widened), token, replacement)
	if !utf8.ValidString(value) {
		// Encoders put U+FFFD for each bad byte, which leaves the rest to be read.
		if len(strings.ToValidUTF8(value, "")) >= ShortValue/2 {
			s.addText(string([]rune(value)), token, replacement)
		}
		return
	}
	if !strings.ContainsFunc(value, func(c rune) bool { return c > 0xff }) {
		for _, c := range value {
			narrowed = append(narrowed, byte(c))
		}
		s.addText(string(narrowed), token, replacement)
	} else if !token {
		// UTF-16 within Latin-1 is found by dropping its zeros.
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			s.addText(inUTF16(value, order), false, inUTF16(replacement, order))
		}
	}
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}
