package doctor

import (
	"fmt"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/rule"
	"github.com/sleight-secrets/sleight/internal/text/spelling"
)

// namespace is what one of a rule's lists may name.
type namespace struct {
	noun   string
	in     func(client.Rule) []string
	exists func(string) bool
	names  *spelling.Names
}

func contains[V any](m map[string]V) func(string) bool {
	return func(key string) bool { _, ok := m[key]; return ok }
}

func (e *examination) checkRules() {
	if len(e.rules) == 0 {
		return
	}
	steps := map[string]bool{}
	for _, agent := range e.agents {
		for _, step := range agent.Steps {
			steps[step.ID] = true
		}
	}
	namespaces := []namespace{
		{"agent", func(r client.Rule) []string { return r.Agents }, contains(e.agents), spelling.Of(sortedKeys(e.agents))},
		{"step", func(r client.Rule) []string { return r.Steps }, contains(steps), spelling.Of(sortedKeys(steps))},
		{"secret", func(r client.Rule) []string { return r.Secrets }, contains(e.secrets), e.keys},
		{"tool", func(r client.Rule) []string { return r.Tools }, contains(e.tools), e.toolIDs},
	}
	for _, id := range sortedKeys(e.rules) {
		for _, f := range e.ruleFindings(e.rules[id], namespaces) {
			f.Rule = id
			e.add(f)
		}
	}
}

// ruleFindings gives no command that mends: only the operator knows what was meant, and deleting the rule would hide that it does not hold.
func (e *examination) ruleFindings(r client.Rule, namespaces []namespace) (found []client.Finding) {
	compiled, err := rule.Compile(r)
	if err != nil {
		return []client.Finding{broken(client.FindingInvalidRule, "", "rule %s is not valid on this server, so it matches every call with its names; put it again: %s",
			r.ID, problem.From(err).Detail)}
	}
	idle := func(why string) client.Finding {
		return warning(client.FindingIdleRule, "", "rule %s can match nothing: %s; correct it with `%s`, or delete it", r.ID, why, e.command("rule", "put", r.ID))
	}
	for _, space := range namespaces {
		switch unknown := space.unknown(r); len(unknown) {
		case 0:
		case len(space.in(r)):
			return []client.Finding{idle(fmt.Sprintf("there is no %s %s", space.noun, few(unknown)))}
		default:
			found = append(found, warning(client.FindingUnknownInRule, "", "rule %s names the unknown %s %s; correct it with `%s`",
				r.ID, space.noun, few(unknown), e.command("rule", "put", r.ID)))
		}
	}
	if why := e.whyIdle(compiled); why != "" {
		found = append(found, idle(why))
	}
	return found
}

func (space namespace) unknown(r client.Rule) (unknown []string) {
	for _, name := range space.in(r) {
		if !space.exists(name) {
			unknown = append(unknown, didYouMean(name, space.names.Nearest(name)))
		}
	}
	return unknown
}

// whyIdle is empty unless the rule's fields, whose names exist, rule each other out.
func (e *examination) whyIdle(r *rule.Rule) string {
	reaches := func(key string) bool {
		if e.secrets[key] == nil {
			return false
		}
		hosts, _ := secret.ParseHosts(e.secrets[key].Hosts) // they were checked when they were stored
		return len(hosts) == 0 || r.Reaches(hosts)
	}
	mayWrite := func(id string) bool { t, ok := e.tools[id]; return ok && (t.SQL == nil || t.SQL.Write) }
	switch {
	case r.ExceptsAll():
		return "except takes back all of its requests"
	case r.NeverHolds():
		return "its condition is always false"
	case !anyOrNone(r.Secrets, reaches):
		return "its secrets go to none of the hosts in its requests"
	case r.Writes && !anyOrNone(r.Tools, mayWrite):
		return "it is about writes, and its tools only read"
	case !anyOrNone(r.Agents, func(id string) bool { return e.couldMeet(id, r.Rule) }):
		return "none of its agents has the steps, grants and tools that it names"
	}
	return ""
}

func (e *examination) couldMeet(agentID string, r client.Rule) bool {
	agent, ok := e.agents[agentID]
	return ok && anyOrNone(r.Tools, agent.MayCall) &&
		anyOrNone(r.Secrets, func(key string) bool { return e.granted(key, agentID) }) &&
		anyOrNone(r.Steps, func(id string) bool { _, has := agent.Step(id); return has })
}

// anyOrNone is true for a field that is left out, or has a name that holds.
func anyOrNone(names []string, holds func(string) bool) bool {
	return len(names) == 0 || slices.ContainsFunc(names, holds)
}
