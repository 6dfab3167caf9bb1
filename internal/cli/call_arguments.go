package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"unicode/utf8"
)

// maxArgumentSize is the most that one argument reads from a file or standard input.
const maxArgumentSize = 32 << 20

type callArguments map[string]json.RawMessage

// parseCallArguments joins the arguments into one object. Of two with one name, the later wins.
func parseCallArguments(args []string) (json.RawMessage, error) {
	all := callArguments{}
	for i, arg := range args {
		more, err := parseCallArgument(arg)
		if err != nil {
			return nil, usagef("argument %d after the tool: %w", i+1, err)
		}
		maps.Copy(all, more)
	}
	return json.Marshal(all)
}

func parseCallArgument(arg string) (callArguments, error) {
	if arg == stdinName {
		data, err := readArgument(stdinName)
		if err != nil {
			return nil, err
		}
		return parseArgumentObject(bytes.TrimPrefix(data, []byte("\uFEFF")))
	}
	if strings.HasPrefix(strings.TrimSpace(arg), "{") {
		return parseArgumentObject([]byte(arg))
	}
	at := strings.IndexAny(arg, "=@")
	if at < 0 || strings.TrimSuffix(arg[:at], ":") == "" {
		return nil, errors.New("write name=text, name:=json, name@file or a JSON object")
	}
	name, isJSON := strings.CutSuffix(arg[:at], ":")
	value, err := json.RawMessage(arg[at+1:]), error(nil)
	switch {
	case arg[at] == '@':
		var data []byte
		if data, err = readArgument(arg[at+1:]); err == nil {
			value, err = json.Marshal(data)
		}
	case !utf8.ValidString(arg):
		err = errors.New("it is not UTF-8 text")
	case !isJSON:
		value, err = json.Marshal(arg[at+1:])
	case !json.Valid(value):
		err = errors.New("what follows := is not JSON; use = for text")
	}
	return callArguments{name: value}, err
}

func parseArgumentObject(data []byte) (callArguments, error) {
	var object callArguments
	if !utf8.Valid(data) || json.Unmarshal(data, &object) != nil || object == nil {
		return nil, errors.New("it is not a JSON object in UTF-8")
	}
	return object, nil
}

func readArgument(file string) ([]byte, error) {
	data, err := readInput(file, maxArgumentSize)
	if err != nil {
		return nil, fmt.Errorf("cannot read its file: %w", err)
	}
	if len(data) > maxArgumentSize {
		return nil, fmt.Errorf("it is larger than %d MiB", maxArgumentSize>>20)
	}
	return data, nil
}
