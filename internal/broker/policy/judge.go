package policy

import (
	"context"
	"errors"
	"net/url"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/text/rule"
)

// Outline is the call as rules see it, before its Subject has added to that.
func (c Call) Outline() rule.Call {
	d := c.Destination
	described := rule.Call{Agent: c.Agent.ID, Step: c.Step, URL: d.URL, Hidden: d.Hidden != "" || d.Open}
	described.Unread = described.Hidden || d.URL != nil
	if c.Tool != nil {
		described.Tool = c.Tool.Definition.ID
	}
	for _, s := range c.Secrets {
		described.Secrets = append(described.Secrets, rule.Secret{Key: s.Secret.Key, Service: s.Secret.Service})
	}
	for _, s := range c.SentSecrets() {
		if described.Hidden && len(s.Hosts) > 0 {
			described.Within = append(described.Within, s.Hosts)
		}
	}
	return described
}

// Judge applies the tenant's rules to a call. It audits nothing, and waits for no approval.
func (c Call) Judge(ctx context.Context) (rule.Verdict, error) {
	rules, err := c.Rules(ctx)
	if err != nil || rules.Empty() || c.Cancel {
		return rule.Verdict{}, err
	}
	return c.decide(ctx, rules, nil)
}

// decide lets amend, unless it is nil, change the call's description.
func (c Call) decide(ctx context.Context, rules *rule.Set, amend func(*rule.Call)) (rule.Verdict, error) {
	c.Case.mu.Lock()
	defer c.Case.mu.Unlock()
	if c.Case.closed {
		return rule.Verdict{}, context.Canceled
	}
	if !c.Case.passed {
		c.Case.rules = rules
	}
	// What is unpacked and parsed for the rules is given back at once.
	ctx, account := budget.Of(ctx).Another(ctx)
	defer account.Close()
	described := c.Outline()
	if c.Case.subject != nil {
		if err := c.Case.subject.Describe(ctx, c, &described, !c.Case.passed); err != nil {
			return rule.Verdict{}, err
		}
	}
	if amend != nil {
		described.Complete()
		amend(&described)
	}
	verdict := rules.Decide(ctx, &described)
	if described.Failure != nil {
		return rule.Verdict{}, described.Failure
	}
	if Stops(verdict) && account.Refusal() != nil {
		return rule.Verdict{}, account.Refusal() // the rule may match only because the server is busy
	}
	return verdict, nil
}

// Stops reports whether a verdict denies a call or holds it.
func Stops(verdict rule.Verdict) bool {
	return verdict.Action == client.RuleDeny || verdict.Action == client.RuleAsk
}

func asks(m rule.Match) bool { return m.Rule.Then == client.RuleAsk }

// Denial is what an agent is told of a rule that stops its call.
func Denial(m rule.Match) error {
	why := ""
	if m.Undecided != "" {
		why = ", which counts as matching because " + m.Undecided
	}
	if asks(m) {
		return problem.New(client.CodeRuleDenied, "rule %s now asks for approval of this call%s; send it again", m.Rule.ID, why)
	}
	return problem.New(client.CodeRuleDenied,
		"rule %s denies this call%s; do not try another way round it; if it should be allowed, have an operator change the rule", m.Rule.ID, why)
}

// MayFollow reports whether a call that has passed may follow a redirect. The target must have been scrubbed.
func (c Call) MayFollow(ctx context.Context, target *url.URL) bool {
	rules, err := c.Rules(ctx)
	if err != nil {
		return false
	}
	verdict, err := c.decide(ctx, rules, func(described *rule.Call) {
		if !described.Hidden {
			described.URL = target
		}
	})
	return err == nil && verdict.Action != client.RuleDeny && !c.Case.Unanswered(verdict)
}

// RecheckRules stops a call that is under way, if a rule that came after it denies it. One that asks
// stops only a connection on which more can be said. It audits the refusal.
func (c Call) RecheckRules(ctx context.Context) error {
	if c.Case == nil || c.Cancel {
		return nil
	}
	rules, err := c.Rules(ctx)
	if err != nil || rules.Empty() {
		return err
	}
	fresh, err := c.freshMatches(ctx, rules)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return nil // the call has ended
	}
	if err != nil || len(fresh) == 0 {
		return err
	}
	events := c.Events(client.OutcomeDenied, Reason(client.CodeRuleDenied))
	for i := range events {
		events[i].Rule = RuleIDs(fresh)
	}
	c.policy.parts.Audit.Enqueue(c.Tenant, events)
	return Denial(fresh[0])
}

// freshMatches reads the call's body again only for a new rule that may stop it. Any
// change to a tenant has every open call checked at once, outside their budgets.
func (c Call) freshMatches(ctx context.Context, rules *rule.Set) ([]rule.Match, error) {
	open := false
	unread := func(described *rule.Call) {
		open = described.Unread && c.Tool == nil
		if described.Args != nil {
			described.Args = func() (placeholder.Args, bool) { return nil, false }
		}
		for _, source := range []*rule.Source{&described.Body, &described.LongBody} {
			if *source != nil {
				*source = func() ([]byte, bool) { return nil, false }
			}
		}
	}
	c.Case.mu.Lock()
	earlier := c.Case.rules
	c.Case.mu.Unlock()
	var before rule.Verdict
	now, err := c.decide(ctx, rules, unread)
	if err == nil && earlier != nil && Stops(now) {
		before, err = c.decide(ctx, earlier, unread)
	}
	harmless := func(m rule.Match) bool {
		known := func(old rule.Match) bool { return old.Rule.ID == m.Rule.ID && old.Rule.ModifiedAt == m.Rule.ModifiedAt }
		stops := m.Rule.Then == client.RuleDeny || (open && asks(m) && !slices.Contains(c.Case.Approved, m.Rule.ID))
		return !stops || slices.ContainsFunc(before.Matches, known)
	}
	if err != nil || len(slices.DeleteFunc(now.Matches, harmless)) == 0 {
		return nil, err
	}
	now, err = c.decide(ctx, rules, nil)
	return slices.DeleteFunc(now.Matches, harmless), err
}
