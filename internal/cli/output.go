package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/spf13/cobra"
)

// printer writes answers to standard output, for people or as JSON, and remarks to standard error.
type printer struct {
	out, err io.Writer
	json     bool
}

func newPrinter(cmd *cobra.Command) *printer {
	asJSON, _ := cmd.Flags().GetBool("json") // the root defines it
	return &printer{out: cmd.OutOrStdout(), err: cmd.ErrOrStderr(), json: asJSON}
}

func (p *printer) printJSON(answer any) error {
	encoder := json.NewEncoder(p.out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(answer)
}

// done says in a line what happened, or prints answer under --json.
func (p *printer) done(answer any, format string, args ...any) error {
	if p.json {
		return p.printJSON(answer)
	}
	_, err := fmt.Fprintln(p.out, plain(fmt.Sprintf(format, args...)))
	return err
}

// remark writes a line to standard error, where it stays out of a script's way.
func (p *printer) remark(format string, args ...any) {
	fmt.Fprintln(p.err, plain(fmt.Sprintf(format, args...)))
}

func (p *printer) warn(warnings ...string) {
	for _, warning := range warnings {
		p.remark("warning: %s", warning)
	}
}

// columns aligns rows of cells.
func (p *printer) columns(rows [][]string) error {
	w := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(plain(cell), "-")
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return w.Flush()
}

// table describes how a list is shown to people.
type table[T any] struct {
	header []string
	row    func(T) []string
	// empty is said in place of a table without rows.
	empty string
}

// print shows items as a table, or as an array under --json.
func (t table[T]) print(p *printer, items []T) error {
	if p.json {
		return p.printJSON(append([]T{}, items...))
	}
	if len(items) == 0 {
		p.remark("%s", t.empty)
		return nil
	}
	rows := [][]string{t.header}
	for _, item := range items {
		rows = append(rows, t.row(item))
	}
	return p.columns(rows)
}

// plain spells out the characters with which text could move the cursor, forge a row or reorder a line.
func plain(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// plainLines is plain for text that may have several lines.
func plainLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = plain(line)
	}
	return strings.Join(lines, "\n")
}

// localTime shows Unix milliseconds in the user's time zone, and 0 as nothing.
func localTime(millis int64) string {
	if millis == 0 {
		return ""
	}
	return time.UnixMilli(millis).Format(time.DateTime)
}
