package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"
)

// stdinName stands for standard input where a file is expected.
const stdinName = "-"

func stdinIsTerminal() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

// readInput reads a file or standard input, up to one byte past limit so that
// the caller can refuse it. Its errors leave the name out.
func readInput(name string, limit int) ([]byte, error) {
	file := os.Stdin
	if name != stdinName {
		var err error
		if file, err = os.Open(name); err != nil {
			return nil, pathless(err)
		}
		defer file.Close()
	}
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	return data, pathless(err)
}

// inputName is how messages name a file that could be read.
func inputName(name string) string {
	if name == stdinName {
		return "standard input"
	}
	return name
}

func addYesFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().BoolP("yes", "y", false, "do not ask")
}

// confirm has the user type name before something that cannot be undone.
func (p *printer) confirm(yes bool, consequence, name string) error {
	if yes {
		return nil
	}
	if !stdinIsTerminal() {
		return usagef("%s; pass --yes to go ahead", consequence)
	}
	fmt.Fprintf(p.err, "Careful: %s.\nType %s to go ahead: ", plain(consequence), plain(name))
	answer, err := bufio.NewReader(os.Stdin).ReadString('\n')
	if err != nil || strings.TrimSpace(answer) != name {
		return errors.New("not confirmed; nothing was changed")
	}
	return nil
}

// flagAliases lets a flag be spelled as its API field, or as the manual speaks of it.
func flagAliases(_ *pflag.FlagSet, name string) pflag.NormalizedName {
	switch name {
	case "tier":
		return "sensitivity"
	case "hosts", "placements", "tools", "proxy-hosts":
		return pflag.NormalizedName(strings.TrimSuffix(name, "s"))
	}
	return pflag.NormalizedName(name)
}

// parseSpan reads a positive Go duration, or whole days such as 30d.
func parseSpan(text string) (time.Duration, bool) {
	const day = 24 * time.Hour
	if count, ok := strings.CutSuffix(text, "d"); ok {
		days, err := strconv.ParseInt(count, 10, 64)
		return time.Duration(days) * day, err == nil && days > 0 && days <= int64(math.MaxInt64/day)
	}
	span, err := time.ParseDuration(text)
	return span, err == nil && span > 0
}

// counted writes "1 secret" or "2 secrets".
func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func joined[T ~string](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = string(item)
	}
	return strings.Join(texts, ", ")
}

// nonEmpty is a flag that refuses "": an unset shell variable in --step "$STEP"
// must not widen a call to all that is granted.
type nonEmpty string

func (f *nonEmpty) String() string { return string(*f) }
func (f *nonEmpty) Type() string   { return "string" }

func (f *nonEmpty) Set(text string) error {
	if text == "" {
		return errors.New("empty")
	}
	*f = nonEmpty(text)
	return nil
}
