package pdftext

import (
	"context"
	"iter"
	"strings"
	"unicode/utf8"

	corefont "github.com/pdfcpu/pdfcpu/pkg/font"
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

const unknownGlyph = string(utf8.RuneError)

// font says how a string splits into codes, and what each one spells and measures.
type font struct {
	toUnicode cmap
	// composite fonts have codes of two bytes, unless their encoding has other lengths.
	composite bool
	encoding  cmap
	// unicodeCodes is set for a composite font whose codes are UTF-16.
	unicodeCodes bool
	// glyphs is a simple font's encoding.
	glyphs [256]string
	// widths are in units of the font's size.
	widths       map[uint32]float64
	defaultWidth float64
}

func (d *document) font(object types.Object) *font {
	ref, shared := object.(types.IndirectRef)
	if known, ok := d.fonts[ref]; ok && shared {
		return known
	}
	dict := d.dict(object)
	toUnicode, _ := d.stream(dict["ToUnicode"])
	f := &font{toUnicode: parseCMap(toUnicode), widths: map[uint32]float64{}, composite: d.name(dict["Subtype"]) == "Type0"}
	if f.composite {
		f.readComposite(d, dict)
	} else {
		f.glyphs = d.simpleEncoding(dict["Encoding"])
		f.readSimpleWidths(d, dict)
	}
	d.fonts[ref] = f
	return f
}

func (f *font) readSimpleWidths(d *document, dict types.Dict) {
	unit := 0.001
	if fontMatrix := d.array(dict["FontMatrix"]); len(fontMatrix) > 0 {
		unit = d.number(fontMatrix[0])
	}
	first, widths := uint32(d.number(dict["FirstChar"])), d.array(dict["Widths"])
	for i, width := range widths {
		f.widths[first+uint32(i)] = d.number(width) * unit
	}
	if len(widths) > 0 {
		return
	}
	// The 14 standard fonts may leave their widths out.
	name := d.name(dict["BaseFont"])
	if !corefont.IsCoreFont(name) {
		name = "Helvetica"
	}
	for code := range rune(len(f.glyphs)) {
		width, _ := corefont.CharWidth(context.Background(), name, code) // a standard font always has one
		f.widths[uint32(code)] = float64(width) * unit
	}
}

func (f *font) readComposite(d *document, dict types.Dict) {
	const maxCode = 0xffff
	f.unicodeCodes = strings.HasPrefix(d.name(dict["Encoding"]), "Uni")
	encoding, _ := d.stream(dict["Encoding"])
	f.encoding = parseCMap(encoding)
	var descendant types.Dict
	if fonts := d.array(dict["DescendantFonts"]); len(fonts) > 0 {
		descendant = d.dict(fonts[0])
	}
	if f.defaultWidth = 1; descendant["DW"] != nil {
		f.defaultWidth = d.number(descendant["DW"]) / 1000
	}
	// W has runs of "first [width...]" and of "first last width".
	for w := d.array(descendant["W"]); len(w) >= 2; {
		first := uint32(d.number(w[0]))
		if widths := d.array(w[1]); widths != nil || len(w) == 2 {
			for i, width := range widths {
				f.widths[first+uint32(i)] = d.number(width) / 1000
			}
			w = w[2:]
			continue
		}
		for code, last := first, uint32(min(d.number(w[1]), maxCode)); code <= min(last, maxCode); code++ {
			f.widths[code] = d.number(w[2]) / 1000
		}
		w = w[3:]
	}
}

func (f *font) codes(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for len(text) > 0 {
			size := 1
			if f.composite {
				size = min(f.encoding.codeSize(text), len(text))
			}
			if !yield(text[:size]) {
				return
			}
			text = text[size:]
		}
	}
}

func (f *font) width(code string) float64 {
	if width, ok := f.widths[numberOf(code)]; ok {
		return width
	}
	return f.defaultWidth
}

func (f *font) spell(code string) string {
	text, ok := f.toUnicode.lookup(numberOf(code))
	switch {
	case ok:
	case !f.composite:
		text = f.glyphs[code[0]]
	case f.unicodeCodes:
		text = fromUTF16(code, 0)
	default:
		text = unknownGlyph
	}
	return plainLetters(text)
}
