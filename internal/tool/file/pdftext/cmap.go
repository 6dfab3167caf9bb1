package pdftext

import (
	"slices"
	"unicode/utf16"
)

// cmap is what a CMap stream says about the length of codes, and what they spell.
type cmap struct {
	spaces []codeSpace
	single map[uint32]string
	ranges []codeRange
}

type codeSpace struct{ low, high string }

// codeRange spells its first code as start, which is UTF-16, and counts up from there.
type codeRange struct {
	first, last uint32
	start       string
}

func parseCMap(data []byte) cmap {
	c := cmap{single: map[uint32]string{}}
	(&lexer{rest: data}).each(func(operator string, operands []token) bool {
		switch operator {
		case "endcodespacerange":
			for ; len(operands) >= 2; operands = operands[2:] {
				c.spaces = append(c.spaces, codeSpace{operands[0].text, operands[1].text})
			}
		case "endbfchar":
			for ; len(operands) >= 2; operands = operands[2:] {
				c.single[numberOf(operands[0].text)] = fromUTF16(operands[1].text, 0)
			}
		case "endbfrange":
			c.addRanges(operands)
		}
		return true
	})
	return c
}

// addRanges reads runs of "first last start" and of "first last [text...]".
func (c *cmap) addRanges(operands []token) {
	for len(operands) >= 3 {
		first, last, target := numberOf(operands[0].text), numberOf(operands[1].text), operands[2]
		operands = operands[3:]
		if target.kind != bracketToken {
			c.ranges = append(c.ranges, codeRange{first, last, target.text})
			continue
		}
		for ; len(operands) > 0 && operands[0].kind == stringToken; first++ {
			c.single[first], operands = fromUTF16(operands[0].text, 0), operands[1:]
		}
		operands = operands[min(1, len(operands)):]
	}
}

func (c *cmap) lookup(code uint32) (string, bool) {
	if text, ok := c.single[code]; ok {
		return text, true
	}
	for _, r := range slices.Backward(c.ranges) {
		if code >= r.first && code <= r.last {
			c.single[code] = fromUTF16(r.start, code-r.first)
			return c.single[code], true
		}
	}
	return "", false
}

// codeSize is the length of the code that text starts with.
func (c *cmap) codeSize(text string) int {
	for _, space := range c.spaces {
		if space.low != "" && space.high != "" && text[0] >= space.low[0] && text[0] <= space.high[0] {
			return len(space.low)
		}
	}
	return 2
}

func numberOf(code string) uint32 {
	var n uint32
	for _, b := range []byte(code) {
		n = n<<8 | uint32(b)
	}
	return n
}

// fromUTF16 decodes big-endian text, with offset added to its last unit.
func fromUTF16(text string, offset uint32) string {
	var units []uint16
	for ; len(text) > 0; text = text[min(2, len(text)):] {
		units = append(units, uint16(numberOf(text[:min(2, len(text))])))
	}
	if len(units) > 0 {
		units[len(units)-1] += uint16(offset)
	}
	return string(utf16.Decode(units))
}
