// Package envfile reads secrets from a .env file, flat JSON or YAML, or another
// store's export. It imports them, and writes placeholders back in their place.
//
// No message holds a value, nor any piece of a line that was not understood:
// what looks like a key there may be the middle of a value.
package envfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

// MaxSize is the largest file that is read, in bytes.
const MaxSize = 8 << 20

// maxEntries bounds the report on a file that is something else entirely.
const maxEntries = 50_000

// ErrNoEntries is Parse's error for a file that is empty but for comments.
var ErrNoEntries = errors.New("the file has no entries")

// File is a parsed file.
type File struct {
	source  source
	entries []entry
	// readOnly names the file's format, if placeholders cannot be written into it.
	readOnly string
}

// entry is one assignment, or one line that should have been one.
type entry struct {
	line  int
	key   secret.Key
	value secret.Value
	// start and end are where a placeholder goes in the text, and quote is what must surround it there.
	start, end int
	quote      string
	// literal is set for a value in single quotes, where no loader expands $.
	literal bool
	// fault says why the entry cannot be imported. Its key must then not be shown.
	fault string
	// notes are warnings about an entry that can be.
	notes []string
}

// Parse reads a file in any of the formats. Its encoding is UTF-8 or UTF-16, unless
// one is named. An error is about the whole file; Import reports broken lines.
func Parse(data []byte, encoding string) (*File, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("the file is larger than %d MiB; split it", MaxSize>>20)
	}
	source, err := decode(data, encoding)
	if err != nil {
		return nil, err
	}
	file, err := parse(source.text)
	if err != nil {
		return nil, err
	}
	if len(file.entries) == 0 {
		return nil, ErrNoEntries
	}
	if len(file.entries) > maxEntries {
		return nil, errTooManyEntries
	}
	for i, e := range file.entries {
		if e.fault == "" {
			file.entries[i].fault = e.check()
		}
	}
	file.source = source
	return &file, nil
}

func parse(text string) (File, error) {
	if looksLikeJSON(text) {
		return parseJSON(text)
	}
	if file, found, err := parseYAML(text); found {
		return file, err
	}
	if err := foreignFormat(text); err != nil {
		return File{}, err
	}
	return File{entries: parseDotenv(text)}, nil
}

func (e entry) check() (fault string) {
	switch {
	case !e.key.Valid():
		return "the name is not a key: " + secret.KeyRule
	case e.value.Len() > secret.MaxValueSize:
		return fmt.Sprintf("the value is larger than %d KiB", secret.MaxValueSize>>10)
	case !utf8.ValidString(e.value.Reveal()):
		return "the value is binary, and an import takes only text; store it with 'sleight secret create --from-file'"
	case strings.ContainsRune(e.value.Reveal(), '\uFFFD'):
		return "the value has a character that was lost when the file was saved or converted; enter it again"
	}
	return standsForAnother(e.value)
}

func (e entry) hasPlaceholder() bool {
	return placeholder.ParseData(e.value.Reveal()).Has(placeholder.Secret)
}

// storable reports whether the entry has a value to import.
func (e entry) storable() bool { return e.fault == "" && e.value.Len() > 0 && !e.hasPlaceholder() }

// CheckRewritable says why Rewrite and Edits would refuse this file's format.
func (f *File) CheckRewritable() error {
	if f.readOnly == "" {
		return nil
	}
	return fmt.Errorf("the file is %s, and only .env and flat JSON files are rewritten", f.readOnly)
}

// Rewrite returns the file with a placeholder in place of each value that an
// import of this file has stored, and has not marked as Kept. Every other byte stays as it was.
func (f *File) Rewrite(results []Result) ([]byte, error) {
	values, replaced := map[int]string{}, replacedKeys(results)
	for i, e := range f.entries {
		// A key is stored only if all of its storable entries agree on the value.
		if e.storable() && replaced[e.key] {
			values[i] = e.key.Placeholder()
		}
	}
	return f.Replace(values, strings.NewReplacer())
}

func replacedKeys(results []Result) map[secret.Key]bool {
	keys := map[secret.Key]bool{}
	for _, result := range results {
		if result.stored && result.Kept == "" {
			keys[secret.Key(result.Key)] = true
		}
	}
	return keys
}

var lineBreak = regexp.MustCompile(`\r\n|\r|\n`)

func countLineBreaks(text string) int {
	return strings.Count(text, "\n") + strings.Count(text, "\r") - strings.Count(text, "\r\n")
}

func lineAt(text string, offset int) int { return 1 + countLineBreaks(text[:offset]) }
