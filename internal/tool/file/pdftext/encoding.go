package pdftext

import (
	"encoding/hex"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"
)

// simpleEncoding is what each byte spells in a font without a ToUnicode map.
func (d *document) simpleEncoding(object types.Object) (glyphs [256]string) {
	dict, base := d.dict(object), charmap.Windows1252
	name := d.name(object) + d.name(dict["BaseEncoding"])
	if name == "MacRomanEncoding" {
		base = charmap.Macintosh
	}
	for code := range glyphs {
		glyphs[code] = string(base.DecodeByte(byte(code)))
	}
	if name == "" || name == "StandardEncoding" {
		// Where the standard encoding differs in what running text uses.
		for code, text := range map[byte]string{0xa9: "'", 0xaa: "“", 0xae: "fi", 0xaf: "fl", 0xb1: "–", 0xb7: "•", 0xba: "”", 0xbc: "…", 0xd0: "—", 0xfb: "ß"} {
			glyphs[code] = text
		}
	}
	code := 0
	for _, item := range d.array(dict["Differences"]) {
		name := d.name(item)
		if name == "" {
			code = int(d.number(item))
			continue
		}
		if text, ok := glyphNamed(name); ok && code >= 0 && code < len(glyphs) {
			glyphs[code] = text
		}
		code++
	}
	return glyphs
}

// glyphNames pairs the names of Latin glyphs with their text. Accented letters are composed from accentNames.
const (
	glyphNames = " exclam ! quotedbl \" numbersign # dollar $ percent % ampersand & quotesingle ' parenleft ( parenright ) asterisk * plus + " +
		"comma , hyphen - period . slash / zero 0 one 1 two 2 three 3 four 4 five 5 six 6 seven 7 eight 8 nine 9 colon : semicolon ; " +
		"less < equal = greater > question ? at @ bracketleft [ backslash \\ bracketright ] asciicircum ^ underscore _ grave ` " +
		"braceleft { bar | braceright } asciitilde ~ quoteleft ‘ quoteright ’ quotedblleft “ quotedblright ” quotesinglbase ‚ " +
		"quotedblbase „ guillemotleft « guillemotright » endash – emdash — minus − bullet • ellipsis … dagger † daggerdbl ‡ section § " +
		"paragraph ¶ copyright © registered ® trademark ™ degree ° plusminus ± multiply × divide ÷ mu µ periodcentered · Euro € " +
		"sterling £ yen ¥ cent ¢ exclamdown ¡ questiondown ¿ germandbls ß ae æ AE Æ oe œ OE Œ oslash ø Oslash Ø lslash ł Lslash Ł " +
		"eth ð Eth Ð thorn þ Thorn Þ dotlessi ı fi fi fl fl ff ff ffi ffi ffl ffl "
	accentNames = " acute \u0301 grave \u0300 circumflex \u0302 tilde \u0303 dieresis \u0308 ring \u030a cedilla \u0327 caron \u030c " +
		"breve \u0306 macron \u0304 ogonek \u0328 dotaccent \u0307 hungarumlaut \u030b commaaccent \u0326 "
)

func findIn(pairs, name string) (string, bool) {
	_, rest, ok := strings.Cut(pairs, " "+name+" ")
	text, _, _ := strings.Cut(rest, " ")
	return text, ok
}

// glyphNamed reads names like A, eacute, f_i, uni20AC and one.oldstyle.
func glyphNamed(name string) (string, bool) {
	name, _, _ = strings.Cut(name, ".")
	if first, rest, ok := strings.Cut(name, "_"); ok {
		head, headOK := glyphNamed(first)
		tail, tailOK := glyphNamed(rest)
		return head + tail, headOK && tailOK
	}
	if digits, ok := strings.CutPrefix(name, "uni"); ok {
		units, err := hex.DecodeString(digits)
		return fromUTF16(string(units), 0), err == nil
	}
	switch {
	case len(name) <= 1:
		return strings.ToValidUTF8(name, unknownGlyph), true
	case name == "space", name == "nbspace":
		return " ", true
	}
	if accent, ok := findIn(accentNames, name[1:]); ok && name[0] < utf8.RuneSelf {
		return norm.NFC.String(name[:1] + accent), true
	}
	return findIn(glyphNames, name)
}

// plainLetters takes ligatures apart and drops control characters, so that the text can be searched.
func plainLetters(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r >= 'ﬀ' && r <= 'ﬆ' }) {
		text = norm.NFKC.String(text)
	}
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsControl(r):
			return -1
		}
		return r
	}, text)
}
