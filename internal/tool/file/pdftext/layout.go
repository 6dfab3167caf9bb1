package pdftext

import "math"

// A PDF places glyphs, and need not have spaces or line breaks. These gaps,
// in units of the font's size, count as one.
const (
	wordGap = 0.15
	lineGap = 0.6
)

// layout turns placed glyphs into lines of words.
type layout struct {
	text  []byte
	limit int
	cut   bool
	// x and y are where the last glyph ended.
	x, y float64
}

// place adds a glyph. The matrix takes its own space, where the font's size is 1, to the page.
func (l *layout) place(glyph string, at matrix, width float64) {
	if across, up := math.Hypot(at[0], at[1]), math.Hypot(at[2], at[3]); across > 0 && up > 0 {
		dx, dy := at[4]-l.x, at[5]-l.y
		along := (dx*at[0] + dy*at[1]) / across / across
		aside := (dy*at[0] - dx*at[1]) / across / up
		switch {
		case math.Abs(aside) > lineGap:
			l.endLine()
		case glyph != " " && (along > wordGap || along < -2):
			l.endWord()
		}
	}
	l.write(glyph)
	l.x, l.y = at[4]+width*at[0], at[5]+width*at[1]
}

func (l *layout) last() byte {
	if len(l.text) == 0 {
		return '\n'
	}
	return l.text[len(l.text)-1]
}

func (l *layout) endWord() {
	if last := l.last(); last != ' ' && last != '\n' && last != '\f' {
		l.write(" ")
	}
}

func (l *layout) endLine() {
	for l.last() == ' ' && !l.cut {
		l.text = l.text[:len(l.text)-1]
	}
	if last := l.last(); last != '\n' && last != '\f' {
		l.write("\n")
	}
}

func (l *layout) write(text string) {
	if l.cut = l.cut || len(l.text)+len(text) > l.limit; !l.cut {
		l.text = append(l.text, text...)
	}
}
