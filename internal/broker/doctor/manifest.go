package doctor

import (
	"context"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
)

// maxWarnings is how many lines one change gets.
const maxWarnings = 20

// Annotate adds to each change of a manifest what is wrong with its definition, a line for each finding.
// The manifest is in its stored form. It is laid over the tenant, so that a dry run gets the same warnings.
func (d *Doctor) Annotate(ctx context.Context, caller access.Caller, applied client.Manifest, changes []client.Change) error {
	if err := caller.Require(access.View()); err != nil {
		return err
	}
	t, err := load(ctx, d.parts.DB, caller.Tenant)
	if err != nil {
		return err
	}
	t.put(applied)
	lines := map[definition]*client.Change{}
	for i, change := range changes {
		if change.Kind == "grant" {
			change.ID, _, _ = strings.Cut(change.ID, "/")
		}
		lines[definition{change.Kind, change.ID}] = &changes[i]
	}
	for _, f := range d.withSandbox(ctx, d.examine(ctx, t)) {
		// Without grants in the manifest, a new agent can only get them afterwards.
		tooEarly := f.Code == client.FindingNotGranted && len(applied.Grants) == 0 && isNew(lines[definition{"agent", f.Agents[0]}])
		if line := lineOf(f, lines); line != nil && !tooEarly && strings.Count(line.Warning, "\n") < maxWarnings-1 {
			if rest, ok := strings.CutPrefix(f.Detail, line.Kind+" "+line.ID+" "); ok {
				f.Detail = "it " + rest // a change names its own definition
			}
			line.Warning = strings.TrimPrefix(line.Warning+"\n"+sentence(f), "\n")
		}
	}
	return nil
}

func isNew(line *client.Change) bool { return line != nil && line.Effect == client.EffectCreated }

// lineOf is nil for a finding that is about nothing in the manifest, or that has been said elsewhere.
func lineOf(f client.Finding, lines map[definition]*client.Change) *client.Change {
	if f.Code == client.FindingLoose || f.Code == client.FindingLiteralCredential {
		return nil
	}
	subjects := []definition{{"rule", f.Rule}, {"integration", f.Integration}}
	for _, id := range f.Tools {
		subjects = append(subjects, definition{"tool", id})
	}
	for _, id := range f.Agents {
		subjects = append(subjects, definition{"agent", id})
	}
	if f.Code != client.FindingNotGranted {
		subjects = append(subjects, definition{"grant", f.Secret})
	}
	if i := slices.IndexFunc(subjects, func(d definition) bool { return lines[d] != nil }); i >= 0 {
		return lines[subjects[i]]
	}
	return nil
}

func sentence(f client.Finding) string {
	if f.Fix == "" {
		return f.Detail
	}
	if !strings.HasSuffix(f.Detail, "?") {
		f.Detail += "."
	}
	return f.Detail + " To mend it: " + f.Fix
}
