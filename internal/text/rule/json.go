package rule

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"sync"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxValues = 50_000
	maxDepth  = 64
	// valueCost is the memory of a parsed value, beside its text.
	valueCost = 256
	// smallSize is a size of text that parses within what every call is given.
	smallSize = 512
)

type jsonReader struct {
	decoder jsontext.Decoder
	source  bytes.Buffer
	tally
}

// tally counts the values that are made for a condition.
type tally struct {
	memory *memory
	values int
}

var jsonReaders = sync.Pool{New: func() any { return new(jsonReader) }}

// textCost takes the memory for the copies of some text.
func (m *memory) textCost(size int) doubt {
	if size <= smallSize {
		return ""
	}
	return m.take(3 * size)
}

func parseJSON(data []byte, m *memory) parsed {
	if why := m.textCost(len(data)); why != "" {
		return parsed{doubt: why}
	}
	r := jsonReaders.Get().(*jsonReader)
	defer r.close()
	r.source, r.memory, r.values = *bytes.NewBuffer(data), m, 0
	r.decoder.Reset(&r.source, jsontext.AllowDuplicateNames(true))
	value, why := r.value()
	if _, err := r.decoder.ReadToken(); why != "" || !errors.Is(err, io.EOF) {
		return parsed{doubt: cmp.Or(why, doubtMalformed)}
	}
	if fields, ok := value.(*object); ok {
		why = r.suspectForm(fields, data)
	}
	return parsed{value, why}
}

func (r *jsonReader) close() {
	r.source, r.memory = bytes.Buffer{}, nil
	r.decoder.Reset(&r.source)
	jsonReaders.Put(r)
}

// count notes one more value, and takes memory for them in lots.
func (t *tally) count() doubt {
	const lot = 64
	switch t.values++; {
	case t.values > maxValues:
		return doubtTooMany
	case t.values%lot == 0:
		return t.memory.take(lot * valueCost)
	}
	return ""
}

func (r *jsonReader) value() (ref.Val, doubt) {
	token, err := r.decoder.ReadToken()
	if err != nil {
		return nil, doubtMalformed
	}
	if r.decoder.StackDepth() > maxDepth {
		return nil, doubtTooMany
	}
	if why := r.count(); why != "" {
		return nil, why
	}
	switch token.Kind() {
	case '{':
		return r.object()
	case '[':
		return r.array()
	case '"':
		return types.String(token.String()), ""
	case '0':
		return jsonNumber(token.String()), ""
	case 'n':
		return types.NullValue, ""
	}
	return types.Bool(token.Bool()), ""
}

func (r *jsonReader) object() (ref.Val, doubt) {
	fields := &object{}
	for {
		token, err := r.decoder.ReadToken()
		if err != nil {
			return nil, doubtMalformed
		}
		if token.Kind() == '}' {
			return fields, ""
		}
		name := token.String()
		value, why := r.value()
		if why != "" {
			return nil, why
		}
		fields.add(name, value)
	}
}

func (r *jsonReader) array() (ref.Val, doubt) {
	var items []ref.Val
	for r.decoder.PeekKind() != ']' {
		item, why := r.value()
		if why != "" {
			return nil, why
		}
		items = append(items, item)
	}
	if _, err := r.decoder.ReadToken(); err != nil {
		return nil, doubtMalformed
	}
	return list(items), ""
}

// suspectForm notes the fields that a receiver would find in the JSON's strings if it read the body as a form.
func (r *jsonReader) suspectForm(fields *object, data []byte) doubt {
	_, data, found := bytes.Cut(data, []byte("&"))
	for found {
		var pair []byte
		pair, data, found = bytes.Cut(data, []byte("&"))
		if name, _, isField := bytes.Cut(pair, []byte("=")); isField && couldNameField(name) {
			if why := r.count(); why != "" {
				return why
			}
			fields.suspectInForm(unescape(string(name)))
		}
	}
	return ""
}

// couldNameField is false for most code in a string, such as "a && model == b": no parser drops a name's last space.
func couldNameField(name []byte) bool {
	return !bytes.ContainsAny(name, `"\`) && (!bytes.HasSuffix(name, []byte(" ")) || bytes.ContainsAny(name, "[%\x00"))
}
