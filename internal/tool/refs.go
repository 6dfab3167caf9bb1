package tool

import (
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// lookUp follows a JSON Pointer. It returns nil if that leads nowhere.
func lookUp(document json.RawMessage, pointer string) json.RawMessage {
	for _, step := range strings.Split(pointer, "/")[1:] {
		document = children(document)[strings.NewReplacer("~1", "/", "~0", "~").Replace(step)]
	}
	return document
}

// children is an object's members, or an array's items by index.
func children(document json.RawMessage) map[string]json.RawMessage {
	members := map[string]json.RawMessage{}
	var items []json.RawMessage
	if json.Unmarshal(document, &members) != nil && json.Unmarshal(document, &items) == nil {
		for i, item := range items {
			members[strconv.Itoa(i)] = item
		}
	}
	return members
}

// loops reports whether validating could come back to a schema without having
// moved into the instance. The validator would overflow its stack, which no
// recover survives. A reference that is not a plain pointer counts as a loop.
func loops(document json.RawMessage) bool {
	if !strings.Contains(strings.ToLower(string(document)), "ref\"") && !strings.Contains(string(document), `\u`) {
		return false
	}
	edges := map[string][]string{}
	if !collectEdges(document, "", edges) {
		return true
	}
	const visiting, done = 1, 2
	state := map[string]int{}
	var visit func(pointer string) bool
	visit = func(pointer string) bool {
		if state[pointer] != 0 {
			return state[pointer] == visiting
		}
		state[pointer] = visiting
		found := slices.ContainsFunc(edges[pointer], visit)
		state[pointer] = done
		return found
	}
	for pointer := range edges {
		if visit(pointer) {
			return true
		}
	}
	return false
}

// collectEdges notes, for each schema, the schemas that apply to the same instance.
func collectEdges(node json.RawMessage, pointer string, edges map[string][]string) (ok bool) {
	if strings.Count(pointer, "/") > 128 {
		return false
	}
	for name, child := range children(node) {
		childPointer := pointer + "/" + strings.NewReplacer("~", "~0", "/", "~1").Replace(name)
		var text string
		isText := json.Unmarshal(child, &text) == nil
		switch keyword := strings.ToLower(name); keyword {
		case "$ref", "$dynamicref":
			target, err := url.PathUnescape(text)
			if isText && (err != nil || (target != "#" && !strings.HasPrefix(target, "#/"))) {
				return false
			}
			if isText {
				edges[pointer] = append(edges[pointer], target[1:])
			}
		case "$id":
			// An inner $id would change what the pointers below it mean.
			if isText && pointer != "" {
				return false
			}
		case "not", "if", "then", "else":
			edges[pointer] = append(edges[pointer], childPointer)
		case "allof", "anyof", "oneof", "dependentschemas", "dependencies":
			for index := range children(child) {
				edges[pointer] = append(edges[pointer], childPointer+"/"+strings.NewReplacer("~", "~0", "/", "~1").Replace(index))
			}
		}
		if !collectEdges(child, childPointer, edges) {
			return false
		}
	}
	return true
}
