package scrub

import (
	"slices"
	"unicode/utf8"
)

// A thread is one way in which the input so far spells the start of a needle.
//
// A young thread dies at its first mismatch. One that has matched a whole
// window is mature: it falls back to a later start as in Knuth-Morris-Pratt, and
// absorbs the threads that began there. So a value that repeats itself costs a
// window of threads, not one per byte. Only threads that the filter cannot miss
// mature, so the result does not depend on which others were started.
type thread struct {
	needle  int
	matched int  // bytes of the needle
	start   int  // where the match began; for a thread that is not literal, possibly before that
	pos     int  // the input it reads next
	literal bool // each byte so far stood for itself
}

func (t *thread) mature() bool { return t.matched >= window }

// matcher finds the needles in input that grows at its end.
type matcher struct {
	pos     int // the input before it has been read
	settled int // no match that is not in found starts before it

	threads    []thread
	here, next []thread  // scratch space for a step
	tangled    bool      // some thread is not literal, so two may have met
	borders    []borders // by needle
	pending    []match   // those whose surroundings have not all arrived
	found      spanHeap

	// These last for one run.
	needles []needle
	in      reader
	final   bool
}

// run reads what is new in data, and returns m.settled.
func (m *matcher) run(set *needleSet, data []byte, final bool) int {
	m.needles, m.in, m.final = set.needles, reader{data: data}, final
	waiting := m.pending
	m.pending = m.pending[:0]
	for _, found := range waiting {
		m.report(found)
	}
	var starts candidates
	for {
		if len(m.threads) == 0 {
			m.pos = starts.next(set, data, m.pos, final)
		}
		if m.pos == len(data) || !m.step(&set.filter) {
			break
		}
	}
	m.settled = len(data)
	if !final {
		m.settled = m.earliestStart()
	}
	return m.settled
}

// step reads the input at m.pos. If that needs more input, it leaves the
// threads as they are and returns false.
func (m *matcher) step(f *filter) bool {
	var buf [maxLayers + 1]char
	m.in.starved = false
	readings := m.in.readings(m.pos, &buf)
	if m.in.starved && !m.final {
		return false
	}
	m.gather()
	for _, t := range m.here {
		for _, c := range readings {
			m.consume(t, c)
			if n := &m.needles[t.needle]; n.gaps != noGaps {
				if end := n.gapEnd(&m.in, t.matched, m.pos, c); end > 0 {
					m.keep(thread{needle: t.needle, matched: t.matched, start: t.start, pos: end})
				}
			}
		}
	}
	if m.in.starved && !m.final {
		return false
	}
	if f.startsWithAny(readings) {
		m.spawn(readings)
	}
	m.threads, m.next = m.next, m.threads
	m.pos++
	if m.tangled {
		m.enforceLimits()
	}
	return true
}

func (m *matcher) spawn(readings []char) {
	for _, c := range readings {
		for i := range m.needles {
			if n := &m.needles[i]; c.isRune || n.alphabet[byte(c.code)] == n.text[0] {
				m.consume(thread{needle: i, start: m.pos, pos: m.pos, literal: true}, c)
			}
		}
	}
}

// consume moves t past c, and keeps it if it still matches.
func (m *matcher) consume(t thread, c char) {
	n := &m.needles[t.needle]
	t.literal = t.literal && c.end == t.pos+1
	t.pos = c.end
	var buf [utf8.UTFMax]byte
	for _, b := range c.bytes(&buf) {
		if b = n.alphabet[b]; n.text[t.matched] != b {
			if !t.mature() || !t.fallBack(m.bordersOf(t.needle).followedBy(t.matched, b)) {
				return
			}
		}
		if t.matched++; t.matched == len(n.text) {
			m.report(match{needle: t.needle, start: t.start, end: t.pos})
			if !t.mature() || !t.fallBack(m.bordersOf(t.needle).longest(t.matched)) {
				return
			}
		}
	}
	m.keep(t)
}

// fallBack cuts t down to the last bytes that it matched. It returns false if
// they are so few that a young thread covers them.
func (t *thread) fallBack(keep int) bool {
	if t.literal {
		t.start += t.matched - keep
	}
	t.matched = keep
	return t.mature()
}

func (m *matcher) keep(t thread) {
	m.tangled = m.tangled || !t.literal
	m.next = append(m.next, t)
}

// gather sorts the threads into those that read m.pos, and those that wait for
// the end of an escape.
func (m *matcher) gather() {
	m.here, m.next = m.here[:0], m.next[:0]
	for _, t := range m.threads {
		if t.pos > m.pos {
			m.next = append(m.next, t)
		} else if !(m.tangled || t.mature()) || !m.absorb(t) {
			m.here = append(m.here, t)
		}
	}
}

// absorb merges t into a thread of m.here, if one of the two can match
// whatever the other can.
func (m *matcher) absorb(t thread) bool {
	for i := range m.here {
		u := &m.here[i]
		longer, shorter := max(t.matched, u.matched), min(t.matched, u.matched)
		if u.needle == t.needle && (longer == shorter || shorter >= window && m.bordersOf(t.needle).has(longer, shorter)) {
			u.matched, u.start, u.literal = longer, min(t.start, u.start), t.literal && u.literal
			return true
		}
	}
	return false
}

func (m *matcher) bordersOf(needle int) *borders {
	for i := len(m.borders); i <= needle; i++ {
		m.borders = append(m.borders, borders{text: m.needles[i].text})
	}
	return &m.borders[needle]
}

const (
	// A partial match may cover spanPerByte of input for each byte of its
	// needle, and spanSlack more. That bounds what a stream holds back.
	spanPerByte = 32
	spanSlack   = 1024
	// maxMature bounds the work per byte. Only a long run of bytes that can
	// spell each other, such as backslashes, reaches it.
	maxMature = 64
)

// enforceLimits fails closed: a mature thread that is past a limit is masked.
func (m *matcher) enforceLimits() {
	m.tangled = false
	kept := m.threads[:0]
	for _, t := range m.threads {
		if t.pos-t.start > spanPerByte*len(m.needles[t.needle].text)+spanSlack {
			if !t.mature() {
				continue
			}
			m.report(match{needle: t.needle, start: t.start, end: t.pos})
			t.start = m.pos - 1
		}
		m.tangled = m.tangled || !t.literal
		kept = append(kept, t)
	}
	m.threads = kept
	for i := 0; len(m.threads) > maxMature && i < len(m.needles); i++ {
		m.thinOut(i)
	}
}

// thinOut gives up on telling a needle's threads apart if they are too many,
// and masks as far as the rest of the needle could reach.
func (m *matcher) thinOut(needle int) {
	crowded := func(t thread) bool { return t.needle == needle && t.mature() }
	count, all := 0, match{needle: needle, start: m.pos}
	for _, t := range m.threads {
		if crowded(t) {
			count++
			all.start = min(all.start, t.start)
			all.end = max(all.end, t.pos+(len(m.needles[needle].text)-t.matched)<<maxLayers)
		}
	}
	if count > maxMature {
		m.threads = slices.DeleteFunc(m.threads, crowded)
		m.report(all)
	}
}

// report passes on a match once its surroundings have arrived.
func (m *matcher) report(found match) {
	r := reader{data: m.in.data}
	if found.end > len(r.data) {
		r.starved = true
	}
	n := &m.needles[found.needle]
	start, end, ok := n.extent(&r, found.start, min(found.end, len(r.data)))
	if r.starved && !m.final {
		m.pending = append(m.pending, found)
	} else if ok {
		m.found.push(span{start: start, end: end, replacement: n.replacement})
	}
}

// earliestStart is the first position that a match yet to be found can cover.
func (m *matcher) earliestStart() int {
	data, earliest := m.in.data, m.pos
	c, start := digitBefore(data, m.pos)
	for i := range m.needles {
		if m.needles[i].head.matches(c) {
			earliest = start
			break
		}
	}
	for _, t := range m.threads {
		earliest = min(earliest, m.needles[t.needle].headStart(data, t.start))
	}
	for _, p := range m.pending {
		earliest = min(earliest, m.needles[p.needle].headStart(data, p.start))
	}
	return earliest
}

// shift follows the removal of n bytes from the front of the input.
func (m *matcher) shift(n int) {
	m.pos -= n
	m.settled -= n
	for i := range m.threads {
		m.threads[i].start -= n
		m.threads[i].pos -= n
	}
	for i := range m.pending {
		m.pending[i].start -= n
		m.pending[i].end -= n
	}
	for i := range m.found {
		m.found[i].start -= n
		m.found[i].end -= n
	}
}
