package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/sleight-secrets/sleight/client"
)

const matchingRule = "large-amounts"

// idleRules is 100 rules that do not match. Most of them name the traffic's
// own agent, secret or host, so that no name alone rules them out.
func idleRules(host string) []client.Rule {
	var rules []client.Rule
	for i := range 100 {
		r := client.Rule{ID: fmt.Sprintf("idle-%03d", i), Agents: []string{"bench"}, Then: client.RuleDeny}
		switch name := fmt.Sprintf("other-%03d", i); i % 5 {
		case 0:
			r.Agents, r.Writes = []string{name}, true
		case 1:
			r.Tools, r.When = []string{name}, "args.amount > 10000"
		case 2:
			r.Requests = []string{"DELETE " + name + ".example.com/**"}
		case 3:
			r.Secrets, r.Requests = []string{"STANDARD"}, []string{host + "/v1/" + name + "/**"}
		case 4:
			r.Requests, r.When = []string{"POST " + host + "/" + name + "/*/refunds"}, "body.amount > 10000"
		}
		rules = append(rules, r)
	}
	return rules
}

// payment is a POST with an amount, and a condition that holds for it.
type payment struct {
	*subject
	when string
}

func (s *sleight) payments(ctx context.Context) ([]payment, error) {
	pay := s.tool("pay", "{{secret.STANDARD}}")
	pay.API.Method, pay.API.JSON = "POST", []byte(`{"amount":"{{amount}}","currency":"usd"}`)
	proxied := s.viaProxy(client.TierStandard, "/json", answerSize)
	proxied.requests = []string{post(s.rig.upstream, "/json", "Authorization: Bearer {{secret.STANDARD}}", `{"amount":20000,"currency":"usd"}`)}
	called := s.calling(s.label("`:call`", client.TierStandard), s.callRequest(client.DefaultTenant, s.agentToken, "pay", `{"arguments":{"amount":20000}}`))
	_, err := s.owner.PutTool(ctx, pay)
	return []payment{{proxied, "body.amount > 10000"}, {called, "args.amount > 10000"}, {called, "body.amount > 10000"}}, err
}

// measureRules sends the same traffic to a server with no rules and to one with many. Two
// processes of one binary can differ by a few percent, so each has the rules for half of the rounds.
func (r *rig) measureRules(ctx context.Context) error {
	var servers [2]*sleight
	var subjects [2][]payment
	for i := range servers {
		var err error
		if servers[i], err = r.startSleight(ctx, ""); err != nil {
			return err
		}
		if subjects[i], err = servers[i].payments(ctx); err != nil {
			return err
		}
	}
	rules := append([]client.Rule{{ID: matchingRule, Secrets: []string{"STANDARD"}, Then: client.RuleLog}}, idleRules(r.upstream)...)
	without, with := make([]series, len(subjects[0])), make([]series, len(subjects[0]))
	for turn, ruled := range servers {
		for i, plain := range subjects[1-turn] {
			rules[0].When = plain.when
			if _, err := ruled.owner.Apply(ctx, client.Manifest{Rules: rules}); err != nil {
				return err
			}
			rates, err := r.interleave(ctx, connections, perSecond, plain.subject, subjects[turn][i].subject)
			if err = errors.Join(err, ruled.checkMarked(ctx)); err != nil {
				return fmt.Errorf("%s: %w", plain.name, err)
			}
			without[i], with[i] = append(without[i], rates[0]...), append(with[i], rates[1]...)
		}
		for _, rule := range rules {
			if err := ruled.owner.DeleteRule(ctx, rule.ID); err != nil {
				return err
			}
		}
	}
	heading(fmt.Sprintf("100 rules that do not match and one condition that does, %d connections", connections),
		"Subject", "Condition", "No rules, requests/s", "With the rules", "Ratio")
	for i, each := range subjects[0] {
		row(each.name, "`"+each.when+"`", whole(without[i]), whole(with[i]), with[i].over(without[i]))
	}
	return nil
}

func (s *sleight) checkMarked(ctx context.Context) error {
	newest, err := s.owner.Audit(ctx, client.AuditFilter{Action: client.ActionSecretUse}, 1, "")
	if err == nil && (len(newest.Items) == 0 || newest.Items[0].Rule != matchingRule) {
		err = fmt.Errorf("the last call was not marked by the rule %s alone", matchingRule)
	}
	return err
}
