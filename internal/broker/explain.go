package broker

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/rule"
	"github.com/sleight-secrets/sleight/internal/secret"
)

const maxExplainedURLSize = 8 << 10

// explainer puts one question to the rules that a call would meet.
type explainer struct {
	*scope
	client.Question
	destination destination
	// loaded is nil if there is no such secret.
	loaded *loadedSecret
}

// Explain tells an operator whether a secret would resolve for an agent. Unlike
// a call, it goes on after a refusal, so that every fix is known at once.
func (b *Broker) Explain(ctx context.Context, caller access.Caller, agentID string, question client.Question) (client.Explanation, error) {
	s, err := b.operatorScope(ctx, caller, agentID)
	if err != nil {
		return client.Explanation{}, err
	}
	e := &explainer{scope: s, Question: question}
	if err := e.readQuestion(); err != nil {
		return client.Explanation{}, err
	}
	if e.loaded, err = e.secret(ctx, agentID, secret.Key(e.Key)); err != nil {
		return client.Explanation{}, err
	}
	checks, err := e.checks(ctx)
	if err != nil {
		return client.Explanation{}, err
	}
	if i := slices.IndexFunc(checks, func(c client.Check) bool { return !c.Passed }); i >= 0 {
		return client.Explanation{Reason: checks[i].Reason, Fix: checks[i].Fix, Checks: checks}, nil
	}
	return client.Explanation{Resolves: true, Checks: checks}, nil
}

func (e *explainer) readQuestion() error {
	if err := cmp.Or(rule.Key("key", e.Key), rule.Text("url", e.URL, maxExplainedURLSize)); err != nil {
		return err
	}
	switch {
	case e.Step != "" && !rule.IsID(e.Step):
		return rule.ID("step", e.Step)
	case e.Placement != "" && !slices.Contains(client.Placements(), e.Placement):
		return problem.Invalid("placement: it is one of template, argument, header, url and body")
	case e.URL == "" && e.Fixed:
		return problem.Invalid("url: a fixed destination needs one")
	case e.URL == "":
		return nil
	}
	u, err := url.Parse(e.URL)
	if err == nil {
		_, err = secret.ParseHostPattern(u.Host)
	}
	if err != nil || u.Scheme == "" || strings.Contains(u.Host, "*") {
		return problem.Invalid("url: give a whole URL, such as https://api.example.com/v1/charges")
	}
	e.destination = destination{url: u, agentPicked: !e.Fixed}
	if e.Fixed {
		e.Placement = cmp.Or(e.Placement, client.PlacementTemplate)
	}
	e.Placement = cmp.Or(e.Placement, client.PlacementHeader)
	return nil
}

// checks come in the order in which a call meets them.
func (e *explainer) checks(ctx context.Context) ([]client.Check, error) {
	if reason, err := e.selectStep(e.Step); err != nil {
		return []client.Check{failed("step", reason, e.fixAllowlist(), "agent %s has no step %s", e.agent.ID, e.Step)}, nil
	}
	if e.loaded == nil {
		check, err := e.missingSecret(ctx)
		return []client.Check{check}, err
	}
	s := e.loaded.Secret
	checks := []client.Check{passed("secret", "%s exists: version %d, %s", s.Key, s.PublishedVersion, s.Sensitivity), e.grant(), e.stepAllowlist()}
	if e.destination.url != nil {
		checks = append(checks, e.hosts())
	}
	if e.Placement != "" {
		checks = append(checks, e.placement())
	}
	// As in a call, a name is looked up only once everything else has passed.
	if e.destination.url != nil && !slices.ContainsFunc(checks, func(c client.Check) bool { return !c.Passed }) {
		checks = append(checks, e.egress(ctx))
	}
	return checks, nil
}

func passed(name, format string, args ...any) client.Check {
	return client.Check{Rule: name, Passed: true, Detail: fmt.Sprintf(format, args...)}
}

func failed(name string, reason Reason, fix, format string, args ...any) client.Check {
	return client.Check{Rule: name, Reason: string(reason), Fix: fix, Detail: fmt.Sprintf(format, args...)}
}

func (e *explainer) missingSecret(ctx context.Context) (client.Check, error) {
	reason := checkAccess(e.loaded, e.allowlist)
	deleted, err := e.broker.parts.DB.DeletedSecrets(ctx, e.tenant, e.Key)
	if len(deleted) > 0 {
		return failed("secret", reason, e.command("secret", "restore", deleted[0].ID), "%s has been deleted", e.Key), err
	}
	return failed("secret", reason, e.command("secret", "create", e.Key), "there is no secret with the key %s", e.Key), err
}

func (e *explainer) grant() client.Check {
	if reason := checkAccess(e.loaded, client.Allowlist{}); reason != "" {
		return failed("grant", reason, e.command("secret", "grant", e.Key, e.agent.ID), "it is not granted to %s", e.agent.ID)
	}
	return passed("grant", "it is granted to %s", e.agent.ID)
}

func (e *explainer) stepAllowlist() client.Check {
	switch {
	case !e.allowlist.Allows(e.Key) && len(e.allowlist.Keys()) == 0:
		return failed("step", ReasonNotAllowlisted, e.fixAllowlist(), "step %s allows no secrets", e.Step)
	case !e.allowlist.Allows(e.Key):
		return failed("step", ReasonNotAllowlisted, e.fixAllowlist(), "step %s allows only other secrets", e.Step)
	case e.Step == "":
		return passed("step", "no step is named, so only the grant applies")
	case e.allowlist.Restricted():
		return passed("step", "step %s lists it", e.Step)
	}
	return passed("step", "step %s allows whatever is granted", e.Step)
}

func (e *explainer) hosts() client.Check {
	patterns := strings.Join(e.loaded.Secret.Hosts, ", ")
	switch reason := checkDestination(e.loaded.hosts, e.destination); {
	case reason == ReasonHostsRequired:
		return failed("hosts", reason, e.fixHosts(), "it has no hosts, so it goes only where an operator fixed the destination")
	case reason == ReasonTLSRequired:
		return failed("hosts", reason, e.fixHosts(), "a destination that the agent picks needs TLS; prefer https to allowing cleartext")
	case reason != "":
		return failed("hosts", reason, e.fixHosts(), "it goes only to %s", patterns)
	case patterns == "":
		return passed("hosts", "it has no hosts, and an operator fixed this destination")
	}
	return passed("hosts", "the URL is within %s", patterns)
}

func (e *explainer) placement() client.Check {
	if reason := checkPlacement(e.loaded, e.Placement); reason != "" {
		return failed("placement", reason, e.fixPlacements(), "it may not stand in the placement %s", e.Placement)
	}
	return passed("placement", "it may stand in the placement %s", e.Placement)
}

func (e *explainer) egress(ctx context.Context) client.Check {
	if err := e.broker.parts.Guard.Precheck(ctx, e.destination.url.Hostname()); err != nil {
		return failed("egress", Reason(problem.From(err).Code), e.fixEgress(ctx), "the destination is a loopback, private or reserved address")
	}
	return passed("egress", "the server is not barred from this host")
}
