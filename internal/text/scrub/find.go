package scrub

import (
	"strings"
	"sync"
)

// maxLayers is how many kinds of escape may be stacked, as %25252F stacks three.
const maxLayers = 3

// finder searches the input, and every view of it: each text that results from
// undoing up to maxLayers of escapes, in any order. Which views are made depends
// on the input alone.
type finder struct {
	*sought
	letters letterCase
	spans   []span
	// inUTF16 is set while the text has had its zeros dropped, which is done only once.
	inUTF16 bool
	// work counts the bytes that were searched or decoded.
	work int

	layers         [maxLayers]view
	narrowed, last view
	decoded        []byte
}

var finders = sync.Pool{New: func() any { return new(finder) }}

func (s *sought) find(data []byte, letters letterCase) (spans []span, work int) {
	f := finders.Get().(*finder)
	f.sought, f.letters, f.spans, f.work = s, letters, nil, 0
	f.inUTF16 = false
	f.search(data, 0, len(data))
	f.below(data, 0, f.startsFrom(0, nil))
	if found := len(f.spans); f.open(&f.narrowed, data, dropZeros) {
		f.inUTF16 = true
		f.searchEdits(&f.narrowed)
		f.below(f.narrowed.data, 0, f.startsFrom(found, nil))
		f.toParent(&f.narrowed, found)
		f.keepUTF16(data, found)
	}
	spans, work = f.spans, f.work
	if f.sought, f.spans = nil, nil; len(data) <= 2*pieceSize {
		finders.Put(f)
	}
	sortSpans(spans)
	return spans, work
}

func (f *finder) open(v *view, parent []byte, undo func(*view, []byte)) bool {
	changed := v.make(parent, undo)
	f.work += len(v.data)
	return changed
}

// below searches the views of data, recursively. The caller has searched data
// itself, and starts says where it found values to begin.
func (f *finder) below(data []byte, layer int, starts []valueStart) {
	first := len(f.spans)
	f.maskOpenEscapes(data, starts)
	f.searchView(data, dropWraps)
	if layer > 0 && !f.inUTF16 {
		f.searchView(data, dropZeros) // UTF-16 whose zeros were escaped
	}
	if len(f.spaced) > 0 {
		f.searchSpaced(data)
	}
	if layer == maxLayers {
		return
	}
	for _, kind := range escapeKinds {
		undo := func(v *view, parent []byte) { kind.undoAround(v, parent, starts) }
		if v, found := &f.layers[layer], len(f.spans); index(data, 0, kind.opener) >= 0 && f.open(v, data, undo) {
			f.searchEdits(v)
			f.below(v.data, layer+1, f.startsFrom(found, v.startsIn(starts)))
			f.toParent(v, found)
			f.thin(first)
		}
	}
}

// searchView searches one view of data, and undoes nothing further in it.
func (f *finder) searchView(data []byte, undo func(*view, []byte)) {
	if found := len(f.spans); f.open(&f.last, data, undo) {
		f.searchEdits(&f.last)
		f.toParent(&f.last, found)
	}
}

// searchEdits searches a view only near its edits. The rest is the same as in the parent, which was searched.
func (f *finder) searchEdits(v *view) {
	near := 2*f.reach + 4 // hex doubles a size
	for i := 0; i < len(v.edits); {
		from, to := int(v.edits[i].start)-near, int(v.edits[i].end)+near
		for i++; i < len(v.edits) && int(v.edits[i].start)-near <= to; i++ {
			to = int(v.edits[i].end) + near
		}
		f.search(v.data, max(from, 0), min(to, len(v.data)))
	}
}

func (f *finder) search(data []byte, from, to int) {
	if f.onlyTextBlocks() {
		// One pass serves for both, since the digits of base64 and hex are in the blocks' alphabet.
		f.findBlocks(data, from, to, true)
		return
	}
	f.lookUp(data, from, to, isToken)
	f.searchEncoded(data, from, to)
}

func (f *finder) lookUp(data []byte, from, to int, fits func([]byte, int, int) bool) {
	f.work += (to - from) * len(f.wholes)
	first := len(f.spans)
	f.findBlocks(data, from, to, false)
	for i := range f.wholes {
		f.spans = f.wholes[i].find(f.spans, data, from, to, f, fits)
		f.thin(first)
	}
}

func (f *finder) searchSpaced(data []byte) {
	if found := len(f.spans); f.open(&f.last, data, dropSpacing) {
		data = f.last.data
		defer f.toParent(&f.last, found)
	}
	for i := range f.spaced {
		f.work += len(data)
		f.spans = f.spaced[i].find(f.spans, data, 0, len(data), f, nil)
	}
}

// toParent converts the positions of f.spans[first:] from the view's to its parent's.
func (f *finder) toParent(v *view, first int) {
	for i := first; i < len(f.spans); i++ {
		f.spans[i] = v.inParent(f.spans[i])
	}
}

// keepUTF16 spells the replacement in UTF-16 for each match that was in UTF-16. A
// span starts and ends on a non-zero byte, so the result is valid in both byte orders.
func (f *finder) keepUTF16(data []byte, first int) {
	for i := first; i < len(f.spans); i++ {
		s, wide := &f.spans[i], true
		for at := s.start; at < s.end && wide; at++ {
			wide = (data[at] == 0) == ((at-s.start)%2 == 1)
		}
		if wide && s.end-s.start > 1 {
			s.replacement = strings.Join(strings.Split(s.replacement, ""), "\x00")
		}
	}
}
