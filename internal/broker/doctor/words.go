package doctor

import (
	"fmt"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/text/spelling"
)

func broken(code client.FindingCode, fix, format string, args ...any) client.Finding {
	return client.Finding{Severity: client.SeverityBroken, Code: code, Fix: fix, Detail: fmt.Sprintf(format, args...)}
}

func warning(code client.FindingCode, fix, format string, args ...any) client.Finding {
	return client.Finding{Severity: client.SeverityWarning, Code: code, Fix: fix, Detail: fmt.Sprintf(format, args...)}
}

// few lists the first names, and counts the rest.
func few(names []string) string {
	const shown = 3
	last := len(names) - 1
	switch {
	case last <= 0:
		return strings.Join(names, "")
	case last > shown:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names[:last], ", ") + " and " + names[last]
}

func toolNames(ids []string) string {
	if len(ids) == 1 {
		return "tool " + ids[0]
	}
	return "tools " + few(ids)
}

// didYouMean is an unknown name, followed by the near one if there is any.
func didYouMean(name, near string) string {
	if near == "" {
		return name
	}
	return name + " (did you mean " + near + "?)"
}

// speller suggests what a name that does not exist was meant to be.
type speller struct{ keys, toolIDs *spelling.Names }

func newSpeller(t *tenant) *speller {
	return &speller{keys: spelling.Of(sortedKeys(t.secrets)), toolIDs: spelling.Of(sortedKeys(t.tools))}
}
