// Package pdftext reads the text of a parsed PDF, in the order that its pages draw it.
package pdftext

import (
	"bytes"
	"errors"

	"github.com/pdfcpu/pdfcpu/pkg/filter"
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/model"
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

// Limits bounds one extraction, in bytes.
type Limits struct {
	// Decoded is for all streams together. Past it, the error is filter.ErrDecodeLimitExceeded.
	Decoded int
	// Text is where the text is cut.
	Text int
}

// Text is a document's text in UTF-8, with a form feed between pages.
type Text struct {
	Data  []byte
	Pages int
	Cut   bool
}

// document reads objects leniently, as viewers do: one that is missing or of
// the wrong type is empty. Only a stream that cannot be decoded is an error.
type document struct {
	table   *model.XRefTable
	room    int
	err     error
	streams map[types.IndirectRef]*types.StreamDict
	fonts   map[types.IndirectRef]*font
	visited map[types.IndirectRef]bool
	out     layout
	pages   int
}

// Extract reads every page, and the values that its form fields show.
func Extract(table *model.XRefTable, limits Limits) (Text, error) {
	catalog, err := table.Catalog()
	if err != nil {
		return Text{}, err
	}
	d := &document{table: table, room: limits.Decoded, out: layout{limit: limits.Text},
		streams: map[types.IndirectRef]*types.StreamDict{}, fonts: map[types.IndirectRef]*font{}, visited: map[types.IndirectRef]bool{}}
	if d.dict(catalog["Pages"]) == nil {
		return Text{}, errors.New("the PDF has no page tree")
	}
	d.walk(catalog["Pages"], nil)
	return Text{Data: d.out.text, Pages: d.pages, Cut: d.out.cut}, d.err
}

func (d *document) walk(node types.Object, resources types.Dict) {
	if ref, ok := node.(types.IndirectRef); ok {
		if d.visited[ref] {
			return
		}
		d.visited[ref] = true
	}
	dict := d.dict(node)
	if own := d.dict(dict["Resources"]); own != nil {
		resources = own
	}
	for _, kid := range d.array(dict["Kids"]) {
		d.walk(kid, resources)
	}
	if dict != nil && dict["Kids"] == nil {
		d.page(dict, resources)
	}
}

func (d *document) page(page, resources types.Dict) {
	if d.pages++; d.stopped() {
		return
	}
	if d.pages > 1 {
		d.out.write("\f")
	}
	parts := d.array(page["Contents"])
	if parts == nil {
		parts = types.Array{page["Contents"]}
	}
	contents := make([][]byte, len(parts))
	for i, part := range parts {
		contents[i], _ = d.stream(part)
	}
	newPainter(d, resources).run(bytes.Join(contents, []byte("\n")))
	d.out.endLine()
	for _, item := range d.array(page["Annots"]) {
		newPainter(d, resources).form(d.dict(d.dict(item)["AP"])["N"])
		d.out.endLine()
	}
}

func (d *document) stopped() bool { return d.err != nil || d.out.cut }

func resolve[T types.Object](d *document, object types.Object) T {
	object, _ = d.table.Dereference(object)
	typed, _ := object.(T)
	return typed
}

func (d *document) dict(object types.Object) types.Dict   { return resolve[types.Dict](d, object) }
func (d *document) array(object types.Object) types.Array { return resolve[types.Array](d, object) }
func (d *document) name(object types.Object) string       { return string(resolve[types.Name](d, object)) }

func (d *document) number(object types.Object) float64 {
	return float64(resolve[types.Integer](d, object)) + float64(resolve[types.Float](d, object))
}

// stream decodes each stream once.
func (d *document) stream(object types.Object) ([]byte, types.Dict) {
	ref, _ := object.(types.IndirectRef)
	if known, ok := d.streams[ref]; ok {
		return known.Content, known.Dict
	}
	stream := resolve[types.StreamDict](d, object)
	if len(stream.Raw) == 0 || d.err != nil {
		return nil, stream.Dict
	}
	if d.err = d.table.DecodeStream(&stream); d.err != nil {
		return nil, nil
	}
	if d.room -= len(stream.Content); d.room < 0 {
		d.err = filter.ErrDecodeLimitExceeded
		return nil, nil
	}
	d.streams[ref] = &stream
	return stream.Content, stream.Dict
}
