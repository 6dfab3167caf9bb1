package scrub

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// blockSize is how many unknown bytes a guess must get right before anything reacts.
const blockSize = 12

// blocks finds parts of random values, in any letter case. A value is cut into
// blocks that do not overlap, so knowing one is no help in guessing the next. A
// sliding window would give the value away a byte at a time.
//
// A match also masks a margin on each side, where the value could continue. The
// margin is masked whether or not it matches, so it confirms no guess.
type blocks struct {
	key   [2]uint64
	all   []block // by hash
	known []uint64
	// alphabet holds every byte of every value.
	alphabet *byteSet
}

type block struct {
	hash uint64
	// before and after are the margins.
	before, after int
	// begins is set for a value's very first bytes.
	begins      bool
	bridge      *bridge
	alphabet    *byteSet
	replacement string
}

// bridge covers the gap before a value's last block. Blocks are laid from the
// value's start, but the last one is aligned with its end, so an echo of 24 bytes
// across the gap may contain no whole block. All such echoes have a stretch in
// common. A block with a bridge matches only if that whole stretch does.
type bridge struct {
	before, after int
	// first and last are the hashes of the stretch's first and last blockSize bytes.
	first, last uint64
}

func newBlocks() blocks { return blocks{key: [2]uint64{rand.Uint64(), rand.Uint64()}} }

// hash reads the first blockSize bytes, and ignores their case.
func (b *blocks) hash(data []byte) uint64 {
	const lowerCase = 0x2020202020202020
	data = data[:blockSize]
	high, low := bits.Mul64((binary.LittleEndian.Uint64(data)|lowerCase)^b.key[0], (binary.LittleEndian.Uint64(data[4:])|lowerCase)^b.key[1])
	return high ^ low
}

// add cuts a value into blocks, skipping the first public bytes, which anyone could
// know. It reports false if it left out a block that was too repetitive to look for.
func (b *blocks) add(value string, public int, replacement string) (covered bool) {
	covered = true
	data, alphabet := []byte(value), alphabetOf(value)
	if b.alphabet == nil || b.alphabet == inToken || alphabet == anyByte {
		b.alphabet = alphabet
	}
	add := func(at int, over *bridge) {
		const minVariety = 3 // less is filler, which other text has too
		if variety(value[at:at+blockSize]) < minVariety {
			covered = false
			return
		}
		start, end := at, at+blockSize
		if over != nil {
			start, end = start-over.before, end+over.after
		}
		before := blockSize
		if start-before <= public {
			before = start
		}
		b.all = append(b.all, block{
			hash: b.hash(data[at:]), before: before, after: min(blockSize, len(data)-end), begins: at == 0,
			bridge: over, alphabet: alphabet, replacement: replacement,
		})
	}
	last := len(data) - publicEnd(value[public:]) - blockSize
	b.all = slices.Grow(b.all, (last-public)/blockSize+2)
	add(public, nil)
	at := public + blockSize
	for ; at+blockSize <= last; at += blockSize {
		add(at, nil)
	}
	if last > public {
		add(last, nil)
	}
	if gap := last - at; gap >= 2 {
		over := &bridge{before: blockSize + 1 - gap, after: 1}
		over.first, over.last = b.hash(data[at-over.before:]), b.hash(data[at+over.after:])
		add(at, over)
	}
	return covered
}

// index sorts the blocks and builds known, a sparse bit set of their hashes, with
// which findBlocks rejects most positions without a search.
func (b *blocks) index() {
	const wordsPerBlock = 8
	if len(b.all) == 0 {
		return
	}
	slices.SortFunc(b.all, func(x, y block) int {
		if x.hash != y.hash {
			return cmp.Compare(x.hash, y.hash)
		}
		return cmp.Or(cmp.Compare(x.before, y.before), cmp.Compare(x.after, y.after), cmp.Compare(x.replacement, y.replacement))
	})
	b.all = slices.Compact(b.all) // a value may repeat itself
	b.known = make([]uint64, 1<<bits.Len(uint(wordsPerBlock*len(b.all)-1)))
	for _, each := range b.all {
		b.known[(each.hash>>6)&uint64(len(b.known)-1)] |= 1 << (each.hash & 63)
	}
}

// findBlocks adds the matches of the blocks that lie within data[from:to]. With
// alsoEncoded, it searches the same runs for base64 and hex.
func (f *finder) findBlocks(data []byte, from, to int, alsoEncoded bool) {
	f.work += to - from
	b := &f.blocks
	if len(b.all) == 0 {
		return
	}
	known, mask, first := b.known, uint64(len(b.known)-1), len(f.spans)
	for start, end := range b.alphabet.runs(data[:to], from, blockSize) {
		before := len(f.spans)
		for at := start; at+blockSize <= end; at++ {
			if hash := b.hash(data[at:]); known[(hash>>6)&mask]>>(hash&63)&1 != 0 {
				if f.spans = b.lookUp(f.spans, data, at, hash); len(f.spans)-first > max(manySpans, 2*(to-from)) {
					f.spans = thinned(f.spans, first)
				}
			}
		}
		// A run with an echo is always decoded, so that the time does not show what its characters look like.
		if alsoEncoded && (len(f.spans) != before || mayEncodeText(data[start:end])) {
			f.searchEncoded(data, start, end)
		}
	}
}

func (b *blocks) lookUp(spans []span, data []byte, at int, hash uint64) []span {
	i, _ := slices.BinarySearchFunc(b.all, hash, func(each block, hash uint64) int { return cmp.Compare(each.hash, hash) })
	for ; i < len(b.all) && b.all[i].hash == hash; i++ {
		found, start, end := &b.all[i], at, at+blockSize
		if over := found.bridge; over != nil {
			start, end = start-over.before, end+over.after
			if start < 0 || end > len(data) || (b.hash(data[start:])^over.first)|(b.hash(data[end-blockSize:])^over.last) != 0 {
				continue
			}
		}
		for limit := max(0, start-found.before); start > limit && found.alphabet[data[start-1]]; {
			start--
		}
		for limit := min(len(data), end+found.after); end < limit && found.alphabet[data[end]]; {
			end++
		}
		spans = append(spans, span{start: start, end: end, replacement: found.replacement, begins: found.begins})
	}
	return spans
}
