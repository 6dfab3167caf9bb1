package relay

import (
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/internal/text/place"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

// Uses calls use for each placeholder that must resolve, until it fails.
func (r *Request) Uses(use func(place.Use) error) (err error) {
	visit := func(uses []place.Use) {
		for i := 0; i < len(uses) && err == nil; i++ {
			err = use(uses[i])
		}
	}
	visit(place.Path(r.path))
	if r.query != nil {
		visit(place.Query().Uses(r.query))
	}
	if len(r.fields) > 0 {
		names := r.headerNames()
		for _, f := range r.fields {
			visit(place.Header(f.name, names.Once(f.name) && f.whole()).Uses(f.text.Keys()))
		}
	}
	visit(r.body.found)
	return err
}

// headerNames counts the trailers too, which some receivers add to the headers.
func (r *Request) headerNames() place.Names {
	names := place.Names{}
	for name, values := range r.in.Header {
		// A header's name is plain ASCII, so only one of the same length can be taken for it.
		if !slices.ContainsFunc(r.fields, func(f field) bool { return len(f.name) == len(name) }) {
			continue
		}
		for range values {
			names.Add(name)
		}
	}
	for name := range r.in.Trailer {
		names.Add(name)
	}
	return names
}

// whole reports whether the header's placeholders have nothing beside them that a credential would not have.
func (f field) whole() bool {
	if f.scheme == "" {
		return place.Whole(f.text)
	}
	for i, part := range f.text {
		if before, after, found := strings.Cut(part.Text, ":"); found {
			return place.WholeInBasic(slices.Concat(f.text[:i], literal(before)), slices.Concat(literal(after), f.text[i+1:]))
		}
	}
	return place.Alone(f.text)
}

func literal(text string) placeholder.Text {
	if text == "" {
		return nil
	}
	return placeholder.Text{{Kind: placeholder.Literal, Text: text}}
}
