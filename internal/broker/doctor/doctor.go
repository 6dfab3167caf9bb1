// Package doctor finds what is broken or loose in a tenant, and the command that
// mends each. It uses the same checks as a call, but neither decrypts nor connects.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/outbound/egress"
	"github.com/sleight-secrets/sleight/internal/outbound/sandbox"
	"github.com/sleight-secrets/sleight/internal/state/audit"
	"github.com/sleight-secrets/sleight/internal/state/cache"
	"github.com/sleight-secrets/sleight/internal/state/store"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// Parts is what a Doctor is made of.
type Parts struct {
	DB      *store.DB
	Audit   *audit.Log
	Kinds   tool.Kinds
	Guard   *egress.Guard
	Sandbox *sandbox.Sandbox
}

// Doctor examines all tenants.
type Doctor struct {
	parts   Parts
	started time.Time
	reports *cache.Cache[string, *report]
	natures *cache.Cache[string, nature]
	flights singleflight.Group
	probe   sandboxProbe
}

// New makes a Doctor.
func New(parts Parts) *Doctor {
	return &Doctor{parts: parts, started: time.Now(), reports: cache.New[string, *report](32 << 20), natures: cache.New[string, nature](4 << 20)}
}

// report is what follows from a tenant's definitions alone, and so holds until they change.
type report struct {
	tenant   *tenant
	findings []client.Finding
	// sandboxed is the tools that start a process.
	sandboxed []string
	rotating  []*client.Secret
}

// Findings lists all that is wrong, the broken first.
func (d *Doctor) Findings(ctx context.Context, caller access.Caller, page paging.Request) (paging.Page[client.Finding], error) {
	start, err := strconv.Atoi(cmp.Or(page.After, "0"))
	if err != nil || start < 0 {
		return paging.Page[client.Finding]{}, problem.Invalid("pageToken is not from this list; use the one that the page before gave")
	}
	standing, err := d.Standing(ctx, caller)
	if err != nil {
		return paging.Page[client.Finding]{}, err
	}
	recent, err := d.Recent(ctx, caller, client.AuditFilter{})
	if err != nil {
		return paging.Page[client.Finding]{}, err
	}
	all := insertBefore(standing, rankLoose, recent...)
	rest := append([]client.Finding{}, all[min(start, len(all)):]...)
	return paging.Cut(page, rest, func(client.Finding) string { return strconv.Itoa(start + page.Size) }), nil
}

// Standing is the findings that do not come from the audit log. They are shared: do not change them.
func (d *Doctor) Standing(ctx context.Context, caller access.Caller) ([]client.Finding, error) {
	r, err := d.reportFor(ctx, caller)
	if err != nil {
		return nil, err
	}
	return r.withRotationsDue(d.withSandbox(ctx, r), time.Now()), nil
}

func (d *Doctor) reportFor(ctx context.Context, caller access.Caller) (*report, error) {
	if err := caller.Require(access.View()); err != nil {
		return nil, err
	}
	stamp, err := d.parts.DB.Stamp(ctx, caller.Tenant)
	if err != nil {
		return nil, err
	}
	// Those who ask at once share one examination, which goes on if the first of them leaves.
	shared, err, _ := d.flights.Do(fmt.Sprint(caller.Tenant, " ", stamp), func() (any, error) {
		return d.reports.Get(caller.Tenant, int64(stamp), func() (*report, int, error) {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
			defer cancel()
			t, err := load(ctx, d.parts.DB, caller.Tenant)
			if err != nil {
				return nil, 0, err
			}
			r := d.examine(ctx, t)
			t.tools, t.integrations, t.rules = nil, nil, nil // they are large, and only an examination reads them
			return r, t.size() + 600*len(r.findings), ctx.Err()
		})
	})
	if err != nil {
		return nil, err
	}
	return shared.(*report), nil
}

// examination is one pass over a tenant.
type examination struct {
	*Doctor
	*tenant
	*speller
	findings []client.Finding
	// grouped has the position of each finding that tools share, by its Detail and Fix.
	grouped map[[2]string]int
	// named is the keys that some template names.
	named map[string]bool
	// ungranted is the missing grants that a tool's finding already names.
	ungranted map[holding]bool
	// intakes is how each tool takes a secret in its arguments.
	intakes   map[string]intake
	sandboxed []string
}

func (d *Doctor) examine(ctx context.Context, t *tenant) *report {
	e := &examination{
		Doctor: d, tenant: t, speller: newSpeller(t),
		grouped: map[[2]string]int{}, named: map[string]bool{}, ungranted: map[holding]bool{}, intakes: map[string]intake{},
	}
	e.checkTools(ctx, e.checkIntegrations())
	e.checkAgents()
	e.checkSecrets()
	e.checkRules()
	for _, i := range e.grouped {
		e.findings[i].Detail = toolNames(e.findings[i].Tools) + " " + e.findings[i].Detail
	}
	slices.SortStableFunc(e.findings, func(a, b client.Finding) int { return cmp.Compare(rankOf(a), rankOf(b)) })
	return &report{tenant: t, findings: e.findings, sandboxed: e.sandboxed, rotating: t.rotating()}
}

// rank is a finding's place in a list. Loose secrets come last, because there may be many that say the same.
type rank int

const (
	rankBroken rank = iota
	rankWarning
	rankLoose
)

func rankOf(f client.Finding) rank {
	switch {
	case f.Severity == client.SeverityBroken:
		return rankBroken
	case f.Code == client.FindingLoose:
		return rankLoose
	}
	return rankWarning
}

// insertBefore adds to a sorted list, before those of a rank. The list may be shared, so it is not changed.
func insertBefore(sorted []client.Finding, r rank, more ...client.Finding) []client.Finding {
	if len(more) == 0 {
		return sorted
	}
	at, _ := slices.BinarySearchFunc(sorted, r, func(f client.Finding, r rank) int { return cmp.Compare(rankOf(f), r) })
	return slices.Concat(sorted[:at], more, sorted[at:])
}

func (e *examination) add(f client.Finding) { e.findings = append(e.findings, f) }

// addForTool merges the findings that differ only in their tool. Give a Detail without
// its subject, such as "cannot reach …": examine puts the tools' names before it.
func (e *examination) addForTool(id string, f client.Finding) {
	text := [2]string{f.Detail, f.Fix}
	if _, ok := e.grouped[text]; !ok {
		e.grouped[text] = len(e.findings)
		e.add(f)
	}
	shared := &e.findings[e.grouped[text]]
	// Tools are checked one after another, so a repeat can only be the last.
	if n := len(shared.Tools); n == 0 || shared.Tools[n-1] != id {
		shared.Tools = append(shared.Tools, id)
	}
}
