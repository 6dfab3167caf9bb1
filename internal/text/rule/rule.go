// Package rule decides which of a tenant's rules match a call. It does no I/O.
//
// Receivers differ in how they read a request, and the agent picks its
// spelling. So a rule matches if it would under any reading, and makes an
// exception only for what is one under all of them.
package rule

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/base/validate"
)

const (
	maxListLength      = 256
	maxDescriptionSize = 1024
	maxWhenSize        = 4096
)

// Rule is a definition that is ready for calls.
type Rule struct {
	client.Rule
	requests, except []pattern
	// when compiles at its first use, since every change in a tenant makes its Set anew.
	when func() (*condition, error)
	// broken is set for a stored rule that this release would refuse.
	broken bool
}

// Compile checks a definition. Its error names the field and the position in it, and quotes nothing.
func Compile(d client.Rule) (*Rule, error) {
	err := cmp.Or(
		validate.ID("id", d.ID), validate.Text("description", d.Description, maxDescriptionSize), validate.Text("when", d.When, maxWhenSize),
		checkList("agents", d.Agents, validate.ID), checkList("steps", d.Steps, validate.ID),
		checkList("secrets", d.Secrets, validate.Key), checkList("tools", d.Tools, validate.ID),
		checkList("requests", d.Requests, checkPatternText), checkList("except", d.Except, checkPatternText),
	)
	if strictness(d.Then) < 0 {
		err = cmp.Or(err, problem.Invalid("then is one of deny, ask and log"))
	}
	if err != nil {
		return nil, err
	}
	r, err := prepare(d)
	if err == nil && d.When != "" {
		err = checkCondition(d.When)
	}
	return r, err
}

func checkList(field string, entries []string, check func(field, entry string) error) error {
	if entries != nil && len(entries) == 0 {
		return problem.Invalid("%s: an empty list could mean all or none; give it an entry, or leave the field out", field)
	}
	for i, entry := range entries {
		if err := check(entryOf(field, i), entry); err != nil {
			return err
		}
	}
	return validate.Count(field, len(entries), maxListLength)
}

func entryOf(field string, index int) string { return fmt.Sprintf("%s: entry %d", field, index+1) }

func checkPatternText(field, text string) error { return validate.Text(field, text, maxPatternSize) }

func prepare(d client.Rule) (*Rule, error) {
	requests, requestsErr := parsePatterns("requests", d.Requests)
	except, exceptErr := parsePatterns("except", d.Except)
	r := &Rule{Rule: d, requests: requests, except: except}
	if d.When != "" {
		r.when = sync.OnceValues(func() (*condition, error) { return compileCondition(d.When) })
	}
	return r, cmp.Or(requestsErr, exceptErr)
}

func parsePatterns(field string, texts []string) ([]pattern, error) {
	patterns := make([]pattern, len(texts))
	for i, text := range texts {
		var err error
		if patterns[i], err = parsePattern(text); err != nil {
			return nil, problem.Invalid("%s: %v", entryOf(field, i), err)
		}
	}
	return patterns, nil
}

// strictness is negative for what is no action.
func strictness(action client.RuleAction) int {
	return slices.Index([]client.RuleAction{client.RuleLog, client.RuleAsk, client.RuleDeny}, action)
}

// matches checks the fields after the names. Those that may need the body come last.
func (r *Rule) matches(v *view, services *catalogue) (matches bool, why doubt) {
	if r.broken {
		return true, doubtBroken
	}
	if len(r.requests)+len(r.except) > 0 || r.Writes {
		v.Complete()
	}
	if len(r.requests) > 0 {
		if matches, why = v.mayFitOne(r.requests); !matches {
			return false, ""
		}
	}
	if len(r.except) > 0 {
		excepted, unsure := v.mustFitOne(r.except)
		if excepted {
			return false, ""
		}
		why = cmp.Or(why, unsure)
	}
	if r.Writes {
		reads, unsure := services.onlyReads(v)
		if reads {
			return false, ""
		}
		why = cmp.Or(why, unsure)
	}
	if r.when == nil {
		return true, why
	}
	when, err := r.when()
	if err != nil {
		return true, doubtBroken
	}
	matches, unsure := when.holds(v)
	return matches, cmp.Or(why, unsure)
}

// Reaches reports whether one of the rule's requests is at one of the hosts. It is true for a rule that lists none.
func (r *Rule) Reaches(hosts secret.Hosts) bool {
	return len(r.requests) == 0 || slices.ContainsFunc(r.requests, func(p pattern) bool { return p.anyHost || hosts.Overlap(p.host) })
}

// ExceptsAll reports whether except plainly takes back every request that the rule is about.
func (r *Rule) ExceptsAll() bool {
	requests := r.requests
	if len(requests) == 0 {
		requests = []pattern{{anyHost: true}}
	}
	return !slices.ContainsFunc(requests, func(p pattern) bool {
		return !slices.ContainsFunc(r.except, func(except pattern) bool { return except.includes(p) })
	})
}

// NeverHolds reports whether the rule's condition is false without a look at the call.
func (r *Rule) NeverHolds() bool {
	if r.when == nil {
		return false
	}
	when, err := r.when()
	if err != nil || when.usesCall {
		return false
	}
	holds, _ := when.holds(&view{})
	return !holds
}
