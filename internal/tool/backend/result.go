package backend

import (
	"encoding/base64"
	"strconv"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sleight-secrets/sleight/internal/tool"
)

// itemOverhead is what the broker counts for each item of a list. Counting as
// much keeps it from cutting a row in two.
const itemOverhead = 3

// Room is how many bytes of a result are still free.
type Room int

// NewRoom leaves a little of tool.MaxResultSize for the result's own fields.
func NewRoom() Room { return tool.MaxResultSize - 1024 }

// Take makes room for an item, and reports whether it fits. Once one does not, none does.
func (r *Room) Take(item tool.Output) bool {
	*r -= Room(size(item) + itemOverhead)
	return *r >= 0
}

// size is about how long an item is as JSON, and never less.
func size(item tool.Output) int {
	switch item := item.(type) {
	case tool.List:
		total := len("[]")
		for _, element := range item {
			total += size(element) + itemOverhead
		}
		return total
	case tool.Object:
		total := len("{}")
		for _, field := range item {
			total += len(`"":,`) + len(field.Name) + size(field.Value)
		}
		return total
	case tool.Text:
		total := len(`""`) + len(item)
		for _, c := range item {
			switch {
			case c == '"', c == '\\', c == '\n', c == '\r', c == '\t':
				total++
			case c < ' ', c == utf8.RuneError:
				total += len("u0000")
			}
		}
		return total
	case tool.Bytes:
		return len(`""`) + base64.StdEncoding.EncodedLen(len(item))
	case tool.JSON:
		return len(item)
	case tool.Own:
		return len(item)
	}
	return 0
}

// Integer is a number where every JSON reader holds it exactly, and else a string of its digits.
func Integer(digits string) tool.Output {
	const exact = 1<<53 - 1
	if n, err := strconv.ParseInt(digits, 10, 64); err == nil && -exact <= n && n <= exact {
		return tool.JSON(strconv.AppendInt(nil, n, 10))
	}
	return tool.Text(digits)
}

// JSONOrText is text as the JSON value that it spells, or else as a string, such as "NaN".
func JSONOrText(text string) tool.Output {
	if value := jsontext.Value(text); value.IsValid() {
		return tool.JSON(value)
	}
	return tool.Text(text)
}
