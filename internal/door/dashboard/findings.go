package dashboard

import (
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/paging"
)

// maxFindingsShown is how many stand on the page of a secret or a definition.
const maxFindingsShown = 8

// findings is some of a tenant's, from which a template picks those that apply.
type findings []client.Finding

// health is every page's: what is wrong with the tenant.
type health struct {
	findings
	// Unknown is set if the tenant could not be examined.
	Unknown bool
}

// health does not fail a page, which may be the only one to show a token or an import's outcome.
func (r *request) health() health {
	if !r.caller.May(access.View()) || r.caller.Tenant == "" || r.caller.Tenant == access.Instance {
		return health{}
	}
	all, err := r.Doctor.Standing(r.ctx, r.caller)
	if err != nil {
		r.log(err)
	}
	if len(r.refusals) > 0 {
		all = slices.Concat(all, r.refusals)
	}
	return health{findings: all, Unknown: err != nil}
}

// readRefusals adds those of one secret or agent to the page's findings.
func (r *request) readRefusals(filter client.AuditFilter) (err error) {
	r.refusals, err = r.Doctor.Recent(r.ctx, r.caller, filter)
	return err
}

func (all findings) where(applies func(*client.Finding) bool) (some findings) {
	for i := range all {
		if applies(&all[i]) {
			some = append(some, all[i])
		}
	}
	return some
}

// Broken leaves out the warnings.
func (all findings) Broken() findings {
	return all.where(func(f *client.Finding) bool { return f.Severity == client.SeverityBroken })
}

// OfSecret picks by key.
func (all findings) OfSecret(key string) findings {
	return all.where(func(f *client.Finding) bool { return f.Secret == key })
}

// OfIntegration picks by id.
func (all findings) OfIntegration(id string) findings {
	return all.where(func(f *client.Finding) bool { return f.Integration == id })
}

// OfRule picks by id.
func (all findings) OfRule(id string) findings {
	return all.where(func(f *client.Finding) bool { return f.Rule == id })
}

// OfTool picks by id, with those of the tool's integration.
func (all findings) OfTool(id string) findings {
	return all.where(func(f *client.Finding) bool { return slices.Contains(f.Tools, id) })
}

// OfAgent also has those of its tools that are not about another agent.
func (all findings) OfAgent(agent client.Agent) findings {
	return all.where(func(f *client.Finding) bool {
		return slices.Contains(f.Agents, agent.ID) || (len(f.Agents) == 0 && slices.ContainsFunc(f.Tools, agent.MayCall))
	})
}

// Shown is the first few.
func (all findings) Shown() findings { return all[:min(len(all), maxFindingsShown)] }

// Unshown counts the others.
func (all findings) Unshown() int { return len(all) - len(all.Shown()) }

// Caution is the word that marks a row with these warnings. A rotation that is due has a mark of its own.
func (all findings) Caution() string {
	switch rest := all.where(func(f *client.Finding) bool { return f.Code != client.FindingRotationDue }); {
	case len(rest) == 0:
		return ""
	case len(rest) == 1 && rest[0].Code == client.FindingLoose:
		return "Loose"
	}
	return "Warning"
}

// Due reports whether they say that a secret is due for rotation.
func (all findings) Due() bool {
	return slices.ContainsFunc(all, func(f client.Finding) bool { return f.Code == client.FindingRotationDue })
}

// findingRow is a finding, with links to what it is about.
type findingRow struct {
	client.Finding
	Subjects []reference
}

func listFindings(r *request) error {
	found, err := r.Doctor.Findings(r.ctx, r.caller, r.page(pageSize))
	if err != nil {
		return err
	}
	rows := paging.Page[findingRow]{Next: found.Next}
	for _, f := range found.Items {
		rows.Items = append(rows.Items, findingRow{Finding: f, Subjects: r.subjectsOf(f)})
	}
	return show(r, "doctor", "Doctor", listingOf(r, rows))
}

func (r *request) subjectsOf(f client.Finding) (subjects []reference) {
	const most = 3
	add := func(kind, section string, ids ...string) {
		for _, id := range ids[:min(len(ids), most)] {
			if id != "" {
				subjects = append(subjects, reference{kind, id, r.link(section, id)})
			}
		}
	}
	add("Rule", "rules", f.Rule)
	add("Secret", "secrets", f.Secret)
	add("Integration", "integrations", f.Integration)
	add("Tool", "tools", f.Tools...)
	add("Agent", "agents", f.Agents...)
	return subjects
}
