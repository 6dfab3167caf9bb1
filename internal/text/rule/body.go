package rule

import (
	"bytes"
	"cmp"
	"mime"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types/ref"
	"golang.org/x/net/http/httpguts"
)

const (
	typeForm      = "application/x-www-form-urlencoded"
	typeMultipart = "multipart/form-data"
)

// read is a body's bytes. With a doubt, they are at most its start.
type read struct {
	data  []byte
	doubt doubt
}

// parsed is a query, a body or arguments. With a doubt, it has no value.
type parsed struct {
	value ref.Val
	doubt doubt
}

var noFields = &object{}

func readSource(source Source) read {
	if source == nil {
		return read{}
	}
	data, whole := source()
	if !whole || len(data) > MaxBody {
		return read{data, doubtTooLarge}
	}
	return read{data: data}
}

func (v *view) bytes() *read {
	return v.readBytes.get(func() read {
		if v.unread() {
			return read{doubt: doubtUnread}
		}
		return readSource(v.Body)
	})
}

// query is empty for a hidden URL, in which the agent has no say.
func (v *view) query() *parsed {
	return v.readQuery.get(func() parsed {
		if v.URL == nil || v.Method == "" || v.URL.RawQuery == "" {
			return parsed{value: noFields}
		}
		return parseForm(v.URL.RawQuery, &v.memory)
	})
}

// contentType has an empty name for a body without one, and is not ok if receivers could differ about it.
func (v *view) contentType() (name string, parameters map[string]string, ok bool) {
	if v.Tool != "" {
		v.bytes() // a tool chooses the type as it builds the body
	}
	values := v.Header["Content-Type"]
	switch {
	case len(values) > 1, httpguts.HeaderValuesContainsToken(v.Header["Connection"], "Content-Type"):
		return "", nil, false
	case len(values) == 0 || values[0] == "":
		return "", nil, true
	case values[0] == "application/json", values[0] == typeForm:
		return values[0], nil, true
	}
	name, parameters, err := mime.ParseMediaType(values[0])
	return name, parameters, err == nil && !strings.ContainsAny(values[0], ",*\\") && !hasPlaceholder(values[0])
}

func isJSON(contentType string) bool {
	return strings.HasSuffix(contentType, "/json") || strings.HasSuffix(contentType, "+json") || strings.HasPrefix(contentType, "application/x-amz-json-")
}

// declaresFields reports whether a framework may find fields in the body, going by its Content-Type.
func (v *view) declaresFields() bool {
	name, _, ok := v.contentType()
	return v.Body != nil && (!ok || name == "" || strings.Contains(name, "json") || strings.HasPrefix(name, typeForm) || strings.HasPrefix(name, "multipart/"))
}

func (v *view) body() *parsed {
	return v.readBody.get(func() parsed {
		body := v.bytes()
		if body.doubt != "" || len(body.data) == 0 {
			return parsed{noFields, body.doubt}
		}
		return v.parseBody(body.data)
	})
}

// parseBody goes by the Content-Type. Some frameworks take a body without one for a form.
func (v *view) parseBody(data []byte) parsed {
	switch name, parameters, ok := v.contentType(); {
	case !ok || !readsAsUTF8(parameters["charset"], data):
	case isJSON(name):
		return parseJSON(data, &v.memory)
	case name == typeForm, name == "":
		return parseForm(string(data), &v.memory)
	case name == typeMultipart && strings.Count(strings.ToLower(v.Header.Get("Content-Type")), "boundary=") == 1:
		return parseMultipart(data, parameters["boundary"], &v.memory)
	}
	return parsed{doubt: doubtContentType}
}

func readsAsUTF8(charset string, data []byte) bool {
	switch strings.ToLower(charset) {
	case "", "utf-8", "utf8":
		return true
	case "us-ascii", "iso-8859-1":
		return !slices.ContainsFunc(data, func(c byte) bool { return c > 127 })
	}
	return false
}

// bodyFields is the body for a condition: one whose fields all receivers agree on.
func (v *view) bodyFields() ref.Val {
	body := v.body()
	if body.doubt != "" {
		return failure(body.doubt)
	}
	if name, _, _ := v.contentType(); len(v.bytes().data) > 0 && (name == "" || (name == typeForm && isDocument(v.bytes().data))) {
		return failure(doubtContentType) // many receivers read JSON under any type
	}
	return beside(body, v.query())
}

func isDocument(data []byte) bool {
	data = bytes.TrimLeft(data, " \t\r\n\uFEFF")
	return len(data) > 0 && strings.IndexByte("{[</", data[0]) >= 0
}

// queryFields is the query for a condition.
func (v *view) queryFields() ref.Val {
	if v.Hidden || (v.Method == "" && v.Unread) {
		return failure(v.unseen())
	}
	if !v.declaresFields() {
		return beside(v.query(), &parsed{})
	}
	return beside(v.query(), v.body())
}

// beside puts in doubt each field that the other part has, since many frameworks merge the query and the body.
func beside(own, other *parsed) ref.Val {
	if why := cmp.Or(own.doubt, other.doubt); why != "" {
		return failure(why)
	}
	fields, isObject := own.value.(*object)
	rival, hasRival := other.value.(*object)
	if !isObject || !hasRival || len(rival.members) == 0 {
		return own.value
	}
	doubted := *fields
	doubted.rival = rival
	return &doubted
}
