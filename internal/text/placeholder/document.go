package placeholder

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/jsonshape"
)

// Limits of a JSON document.
const (
	MaxDepth = 64
	MaxNodes = 500_000
	// MaxPlaceholders counts repeats, since each can grow to a whole value.
	MaxPlaceholders = 1000
)

// DocKind is a JSON type.
type DocKind uint8

// The JSON types.
const (
	Null DocKind = iota
	Bool
	Number
	String
	Array
	Object
)

// Doc is a JSON value whose strings are parsed. It keeps the order of members
// and the digits of numbers. Member names hold no placeholders.
type Doc struct {
	Kind    DocKind
	Raw     string // a Bool or Number, as it was written
	Text    Text   // a String
	Items   []Doc
	Members []Member
}

// Member is one entry of an Object.
type Member struct {
	Name  string
	Value Doc
}

// Args is the arguments of a call.
type Args []Member

// Get finds an argument. It is nil if the call left it out.
func (a Args) Get(name string) *Doc {
	for i := range a {
		if a[i].Name == name {
			return &a[i].Value
		}
	}
	return nil
}

// Doc is the arguments as one JSON object.
func (a Args) Doc() Doc { return Doc{Kind: Object, Members: a} }

// ParseArgs reads a call's arguments: a JSON object, null or nothing.
func ParseArgs(data []byte) (Args, error) {
	if len(data) == 0 || string(data) == "{}" {
		return nil, nil
	}
	doc, err := ParseDoc(data, ParseData)
	if err == nil && doc.Kind != Object && doc.Kind != Null {
		err = errors.New("it must be a JSON object")
	}
	return doc.Members, err
}

// ParseDoc reads JSON, and its strings with parse. Its errors do not quote the data.
func ParseDoc(data []byte, parse func(string) Text) (Doc, error) {
	if jsonshape.Of(data).Values > MaxNodes {
		return Doc{}, errTooMany
	}
	r := docReader{decoder: jsontext.NewDecoder(bytes.NewBuffer(data)), parse: parse, lengths: jsonshape.Lengths(data)}
	doc, err := r.read()
	if err != nil {
		return Doc{}, err
	}
	if _, err := r.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return Doc{}, errBadJSON
	}
	return doc, nil
}

var (
	errBadJSON = errors.New("it must be valid JSON in UTF-8, with no name twice in one object")
	errTooMany = fmt.Errorf("it may hold %d values, nested %d deep", MaxNodes, MaxDepth)
)

type docReader struct {
	decoder *jsontext.Decoder
	parse   func(string) Text
	// lengths has the item count of each array or object still to be read, so that
	// its slice is allocated once. Growing it would allocate five times its size.
	lengths      []int32
	placeholders int
}

func (r *docReader) nextLength() (length int32) {
	length, r.lengths = r.lengths[0], r.lengths[1:]
	return length
}

func (r *docReader) read() (Doc, error) {
	token, err := r.decoder.ReadToken()
	if err != nil {
		return Doc{}, errBadJSON
	}
	if r.decoder.StackDepth() > MaxDepth {
		return Doc{}, errTooMany
	}
	switch token.Kind() {
	case 't', 'f':
		return Doc{Kind: Bool, Raw: token.String()}, nil
	case '0':
		return Doc{Kind: Number, Raw: token.String()}, nil
	case '"':
		return r.readString(token.String())
	case '[':
		return r.readArray()
	case '{':
		return r.readObject()
	default:
		return Doc{}, nil
	}
}

func (r *docReader) readString(text string) (Doc, error) {
	// Count the placeholders before parsing, since each part costs more memory than its text.
	for rest := text; r.placeholders <= MaxPlaceholders; {
		m, ok := find(rest, false)
		if !ok {
			return Doc{Kind: String, Text: r.parse(text)}, nil
		}
		if rest = rest[m.end:]; !m.escaped {
			r.placeholders++
		}
	}
	return Doc{}, fmt.Errorf("it may hold %d placeholders of secrets", MaxPlaceholders)
}

func (r *docReader) readArray() (Doc, error) {
	doc := Doc{Kind: Array, Items: slices.Grow([]Doc(nil), int(r.nextLength()))}
	for r.decoder.PeekKind() != ']' {
		item, err := r.read()
		if err != nil {
			return Doc{}, err
		}
		doc.Items = append(doc.Items, item)
	}
	return doc, r.readEnd()
}

func (r *docReader) readObject() (Doc, error) {
	doc := Doc{Kind: Object, Members: slices.Grow([]Member(nil), int(r.nextLength()))}
	for r.decoder.PeekKind() != '}' {
		token, err := r.decoder.ReadToken()
		if err != nil {
			return Doc{}, errBadJSON
		}
		member := Member{Name: token.String()}
		if member.Value, err = r.read(); err != nil {
			return Doc{}, err
		}
		doc.Members = append(doc.Members, member)
	}
	return doc, r.readEnd()
}

func (r *docReader) readEnd() error {
	if _, err := r.decoder.ReadToken(); err != nil {
		return errBadJSON
	}
	return nil
}

// Bind puts the call's arguments in a JSON template. A string that is only
// {{name}} takes the argument's type, and is dropped if the call left it out.
func (d Doc) Bind(args Args) Doc {
	bound, _ := d.bind(args)
	return bound
}

func (d Doc) bind(args Args) (bound Doc, present bool) {
	if param, ok := d.Text.Only(Param); ok {
		if value := args.Get(param.Text); value != nil {
			return *value, true
		}
		return Doc{}, false
	}
	bound = Doc{Kind: d.Kind, Raw: d.Raw, Text: d.Text.Bind(args), Members: slices.Grow([]Member(nil), len(d.Members))}
	for _, item := range d.Items {
		if value, ok := item.bind(args); ok {
			bound.Items = append(bound.Items, value)
		}
	}
	for _, member := range d.Members {
		if value, ok := member.Value.bind(args); ok {
			bound.Members = append(bound.Members, Member{Name: member.Name, Value: value})
		}
	}
	return bound, true
}

// Keys lists the secrets that d names at any depth, with repeats.
func (d Doc) Keys() []secret.Key { return d.appendKeys(nil) }

func (d Doc) appendKeys(keys []secret.Key) []secret.Key {
	keys = d.Text.appendKeys(keys)
	for _, item := range d.Items {
		keys = item.appendKeys(keys)
	}
	for _, member := range d.Members {
		keys = member.Value.appendKeys(keys)
	}
	return keys
}

// AsText is d as a Text, to be filled like any argument: a string as it is,
// null as nothing, and anything else as JSON.
func (d Doc) AsText(name string) Text { return Text{{Kind: Argument, Text: name, Value: &d}} }

// JSON is d with its values filled in.
func (d Doc) JSON(values Values) ([]byte, error) {
	const usualSize = 128
	return d.appendJSON(make([]byte, 0, usualSize), values)
}

func (d Doc) appendJSON(out []byte, values Values) ([]byte, error) {
	var err error
	switch d.Kind {
	case Null:
		return append(out, "null"...), nil
	case String:
		text, err := d.Text.Fill(values, JSONString)
		const closers = 64 // room for what follows, so that a long text is not copied again
		return append(append(append(slices.Grow(out, len(text)+closers), '"'), text...), '"'), err
	case Array:
		out = append(out, '[')
		for i, item := range d.Items {
			if i > 0 {
				out = append(out, ',')
			}
			if out, err = item.appendJSON(out, values); err != nil {
				return nil, err
			}
		}
		return append(out, ']'), nil
	case Object:
		return d.appendObject(out, values)
	default:
		return append(out, d.Raw...), nil
	}
}

func (d Doc) appendObject(out []byte, values Values) ([]byte, error) {
	var err error
	out = append(out, '{')
	for i, member := range d.Members {
		if i > 0 {
			out = append(out, ',')
		}
		if out, err = jsontext.AppendQuote(out, member.Name); err != nil {
			return nil, err
		}
		if out, err = member.Value.appendJSON(append(out, ':'), values); err != nil {
			return nil, err
		}
	}
	return append(out, '}'), nil
}
