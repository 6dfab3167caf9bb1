package pdftext

import (
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

// maxFormDepth also ends a form that draws itself.
const maxFormDepth = 12

// matrix is PDF's [a b c d e f].
type matrix [6]float64

func translation(x, y float64) matrix { return matrix{1, 0, 0, 1, x, y} }

// then is m followed by n.
func (m matrix) then(n matrix) matrix {
	return matrix{
		m[0]*n[0] + m[1]*n[2], m[0]*n[1] + m[1]*n[3],
		m[2]*n[0] + m[3]*n[2], m[2]*n[1] + m[3]*n[3],
		m[4]*n[0] + m[5]*n[2] + n[4], m[4]*n[1] + m[5]*n[3] + n[5],
	}
}

// graphicsState is the part of what q saves that moves or spells text.
type graphicsState struct {
	transform                                      matrix
	font                                           *font
	size, charSpacing, wordSpacing, scale, leading float64
}

// painter follows one content stream, and tells the layout where each glyph lands.
type painter struct {
	graphicsState
	doc        *document
	resources  types.Dict
	depth      int
	saved      []graphicsState
	text, line matrix
}

func newPainter(doc *document, resources types.Dict) *painter {
	return &painter{doc: doc, resources: resources, text: translation(0, 0), line: translation(0, 0),
		graphicsState: graphicsState{transform: translation(0, 0), scale: 1}}
}

func (p *painter) run(content []byte) {
	(&lexer{rest: content}).each(func(operator string, operands []token) bool {
		p.do(operator, operands)
		return !p.doc.stopped()
	})
}

func (p *painter) do(operator string, operands []token) {
	var n matrix
	for i := range min(len(operands), len(n)) {
		n[i] = operands[i].number
	}
	switch operator {
	case "q":
		p.saved = append(p.saved, p.graphicsState)
	case "Q":
		if last := len(p.saved) - 1; last >= 0 {
			p.graphicsState, p.saved = p.saved[last], p.saved[:last]
		}
	case "cm":
		p.transform = n.then(p.transform)
	case "Do":
		p.form(p.resource("XObject", operands))
	case "Tf":
		p.font, p.size = p.doc.font(p.resource("Font", operands)), n[1]
	case "Tc":
		p.charSpacing = n[0]
	case "Tw":
		p.wordSpacing = n[0]
	case "Tz":
		p.scale = n[0] / 100
	case "TL":
		p.leading = n[0]
	case "BT":
		p.startLine(translation(0, 0))
	case "Tm":
		p.startLine(n)
	case "TD":
		p.leading = -n[1]
		fallthrough
	case "Td":
		p.startLine(translation(n[0], n[1]).then(p.line))
	case `"`:
		p.wordSpacing, p.charSpacing, operands = n[0], n[1], operands[min(2, len(operands)):]
		fallthrough
	case "T*", "'":
		p.startLine(translation(0, -p.leading).then(p.line))
		fallthrough
	case "Tj", "TJ":
		p.show(operands)
	}
}

func (p *painter) startLine(at matrix) { p.text, p.line = at, at }

func (p *painter) resource(category string, operands []token) types.Object {
	if len(operands) == 0 {
		return nil
	}
	named := p.doc.dict(p.resources[category])
	if object, ok := named[operands[0].text]; ok {
		return object
	}
	decoded, _ := types.DecodeName(operands[0].text) // a malformed name finds nothing
	return named[decoded]
}

// show draws strings. A number between them moves back by thousandths of the font's size.
func (p *painter) show(operands []token) {
	advance := func(by float64) { p.text = translation(by*p.scale, 0).then(p.text) }
	if p.font == nil {
		p.font = p.doc.font(nil)
	}
	for _, operand := range operands {
		advance(-operand.number / 1000 * p.size)
		if operand.kind != stringToken {
			continue
		}
		for code := range p.font.codes(operand.text) {
			width := p.font.width(code)
			at := matrix{p.size * p.scale, 0, 0, p.size, 0, 0}.then(p.text).then(p.transform)
			p.doc.out.place(p.font.spell(code), at, width)
			advance(width*p.size + p.charSpacing)
			if code == " " {
				advance(p.wordSpacing)
			}
		}
	}
}

// form draws a form XObject, and leaves an image undecoded.
func (p *painter) form(object types.Object) {
	if p.depth >= maxFormDepth || p.doc.name(resolve[types.StreamDict](p.doc, object).Dict["Subtype"]) == "Image" {
		return
	}
	content, dict := p.doc.stream(object)
	inner := newPainter(p.doc, p.resources)
	inner.graphicsState, inner.depth = p.graphicsState, p.depth+1
	if own := p.doc.dict(dict["Resources"]); own != nil {
		inner.resources = own
	}
	var own matrix
	if numbers := p.doc.array(dict["Matrix"]); len(numbers) == len(own) {
		for i, number := range numbers {
			own[i] = p.doc.number(number)
		}
		inner.transform = own.then(p.transform)
	}
	inner.run(content)
}
