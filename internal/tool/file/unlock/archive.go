package unlock

import (
	"io"
	"slices"
	"unicode/utf8"

	"github.com/sleight-secrets/sleight/internal/tool"
)

// Entry is one file in an archive.
type Entry struct {
	Name string
	Size int
	// Content is as much of the file as the result has room for.
	Content []byte
}

// Cut reports whether Content is less than the whole file.
func (e Entry) Cut() bool { return len(e.Content) < e.Size }

// member is a file in an archive, not yet read.
type member struct {
	name string
	// size is what the archive claims. Reading fails if that is not so.
	size uint64
	read func() ([]byte, error)
}

// readArchive checks the limits against the archive's own list, before it expands anything.
func readArchive(format Format, members []member, only string) (Contents, error) {
	if only != "" {
		members = slices.DeleteFunc(members, func(m member) bool { return m.name != only })
		if len(members) == 0 {
			return Contents{}, tool.Fail(CodeNoSuchEntry, "the archive has no entry of that name; leave out the argument entry to list them")
		}
	}
	if len(members) > MaxEntries {
		return Contents{}, tool.Fail(CodeTooLarge, "the archive has more than the limit of %d entries; split it up, or name one entry", MaxEntries)
	}
	if expandsTooFar(members) {
		return Contents{}, errTooLarge
	}
	contents, room := Contents{Format: format}, resultBudget
	for _, m := range members {
		room -= len(m.name)
	}
	if room < 0 {
		return Contents{}, tool.Fail(CodeTooLarge, "the names in the archive are longer than a result may be; split it up")
	}
	for _, m := range members {
		data, err := m.read()
		if err != nil {
			return Contents{}, err
		}
		entry := Entry{Name: m.name, Size: len(data)}
		if utf8.Valid(data) {
			entry.Content = prefix(data, room)
			room -= len(entry.Content)
		} else {
			// It will be shown in base64.
			entry.Content = prefix(data, room/4*3)
			room -= (len(entry.Content) + 2) / 3 * 4
		}
		contents.Entries = append(contents.Entries, entry)
		contents.Truncated = contents.Truncated || entry.Cut()
	}
	return contents, nil
}

func expandsTooFar(members []member) bool {
	var total uint64
	for _, m := range members {
		if total += m.size; m.size > MaxExpandedSize || total > MaxExpandedSize {
			return true
		}
	}
	return false
}

// readSized reads no more than an archive claimed. The caller compares a checksum.
func readSized(r io.Reader, size uint64) ([]byte, error) {
	data := make([]byte, size)
	n, err := io.ReadFull(r, data)
	return data[:n], err
}
