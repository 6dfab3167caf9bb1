// Package scrub masks a call's secret values in everything that comes back.
package scrub

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"html"
	"io"
	"net/url"
	"strings"

	"github.com/sleight-secrets/sleight/internal/secret"
)

// Scrubber masks the values of one call. The zero value masks nothing.
type Scrubber struct{ forms []form }

type form struct {
	text        []byte
	replacement string
	token       bool
}

// Add masks value from now on.
func (s *Scrubber) Add(value secret.Value, replacement string) {
	v := value.Reveal()
	if v == "" {
		return
	}
	quoted, _ := json.Marshal(v)
	escaped := string(quoted[1 : len(quoted)-1])
	hexed := hex.EncodeToString([]byte(v))
	texts := []string{v, url.QueryEscape(v), url.PathEscape(v), html.EscapeString(v), escaped,
		strings.ReplaceAll(escaped, "/", `\/`), hexed, strings.ToUpper(hexed)}
	for shift := 0; shift < 3 && len(v) >= 8; shift++ {
		for _, enc := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
			all := enc.EncodeToString(append(make([]byte, shift), v...))
			texts = append(texts, all[(shift*8+5)/6:(shift+len(v))*8/6])
		}
	}
	for _, text := range texts {
		s.forms = append(s.forms, form{[]byte(text), replacement, len(v) < 8})
	}
}

// String masks text.
func (s *Scrubber) String(text string) string { return string(s.Bytes([]byte(text), Text)) }

// Bytes masks complete input.
func (s *Scrubber) Bytes(data []byte, _ Format) []byte {
	out, _ := s.mask(data, true)
	return out
}

// Prefix masks input that was cut off, and drops a tail that could start a value.
func (s *Scrubber) Prefix(data []byte, _ Format) []byte {
	out, _ := s.mask(data, false)
	return out
}

func (s *Scrubber) mask(data []byte, final bool) (out, held []byte) {
	word := func(i int) bool { return i >= 0 && i < len(data) && secret.IsKeyByte(data[i]) }
	out = make([]byte, 0, len(data))
	for i, end := 0, 0; i < len(data); i++ {
		for _, f := range s.forms {
			if !final && i >= end && bytes.HasPrefix(f.text, data[i:]) {
				return out, data[i:]
			}
			if bytes.HasPrefix(data[i:], f.text) && i+len(f.text) > end && (!f.token || !word(i-1) && !word(i+len(f.text))) {
				out, end = append(out, f.replacement...), i+len(f.text)
			}
		}
		if i >= end {
			out = append(out, data[i])
		}
	}
	return out, nil
}

// Writer masks a stream.
type Writer struct {
	s    *Scrubber
	w    io.Writer
	held []byte
}

// NewWriter returns a Writer that passes the masked stream to w.
func (s *Scrubber) NewWriter(w io.Writer, _ Format) *Writer { return &Writer{s: s, w: w} }

// Write passes on everything that cannot be the start of a value.
func (w *Writer) Write(p []byte) (int, error) {
	out, held := w.s.mask(append(w.held, p...), false)
	w.held = held
	if _, err := w.w.Write(out); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Close passes on the rest. It leaves the underlying writer open.
func (w *Writer) Close() error {
	out, _ := w.s.mask(w.held, true)
	w.held = nil
	if len(out) == 0 {
		return nil
	}
	_, err := w.w.Write(out)
	return err
}
