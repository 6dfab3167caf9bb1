package tool

import "testing"

func TestSchemasThatWouldRecurseForEverAreRefused(t *testing.T) {
	for schema, usable := range map[string]bool{
		`{"properties":{"child":{"$ref":"#"}}}`: true,
		`{"properties":{"a":{"$ref":"#/$defs/n"},"$ref":{}},"$defs":{"n":{"anyOf":[{"type":"null"},{"items":{"$ref":"#/$defs/n"}}]}}}`: true,
		`{"$schema":"http://json-schema.org/draft-04/schema#"}`:                                                                        true,
		`{"$ref":"#"}`:                false,
		`{"$r\u0065f":"#"}`:           false,
		`{"allOf":[{"$ref":"#"}]}`:    false,
		`{"not":{"$ref":"#/not"}}`:    false,
		`{"$anchor":"a","$ref":"#a"}`: false,
		`{"$defs":{"a":{"$ref":"#/$defs/b"},"b":{"if":{"$ref":"#/$defs/a"}}}}`: false,
	} {
		in, err := newInput([]byte(schema), nil, nil)
		if err == nil && usable {
			_, err = in.Read([]byte(`{"child":{"child":{}},"a":[[null]]}`))
		}
		if (err == nil) != usable {
			t.Errorf("%s: %v", schema, err)
		}
	}
}

func TestTheDerivedSchemaRequiresEachParam(t *testing.T) {
	in, err := newInput(nil, []byte(`{"properties":{"file":{"type":"string"}},"required":["file"]}`), []string{"name", "file"})
	const want = `{"properties":{"file":{"type":"string"},"name":{}},"required":["file","name"],"type":"object"}`
	if err != nil || string(in.Schema) != want {
		t.Errorf("got %s, %v", in.Schema, err)
	}
}
