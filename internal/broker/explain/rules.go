package explain

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/validate"
	"github.com/sleight-secrets/sleight/internal/broker/gate"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/text/rule"
)

const (
	maxExplainedBodySize   = 256 << 10
	maxExplainedHeaderSize = 256
)

func (e *inquiry) readRequest() error {
	err := cmp.Or(validate.Text("body", e.Body, maxExplainedBodySize), validate.Text("arguments", e.Arguments, maxExplainedBodySize),
		validate.Text("method", e.Method, maxExplainedHeaderSize), validate.Text("contentType", e.ContentType, maxExplainedHeaderSize))
	describesRequest := e.Method != "" || e.Body != "" || e.ContentType != ""
	switch {
	case err != nil:
		return err
	case e.Arguments != "" && e.Tool == "":
		return problem.Invalid("tool: arguments need their tool")
	case e.Arguments != "" && (describesRequest || e.URL != ""):
		return problem.Invalid("arguments: the tool makes the request of them; leave url, method, body and contentType out")
	case describesRequest && !e.isHTTP():
		return problem.Invalid("url: a method or a body needs a URL that starts with https:// or http://")
	case e.Method != "" && !httpguts.ValidHeaderFieldName(e.Method):
		return problem.Invalid("method: write one word, such as POST")
	}
	return nil
}

func (e *inquiry) isHTTP() bool {
	return e.destination.URL != nil && (e.destination.URL.Scheme == "https" || e.destination.URL.Scheme == "http")
}

// ruleChecks has one for each rule that matches. It is empty if the tenant has no rules, unless only they are asked.
func (e *inquiry) ruleChecks(ctx context.Context) ([]client.Check, error) {
	rules, err := e.Rules(ctx)
	if err != nil || (rules.Empty() && e.Key != "") {
		return nil, err
	}
	var verdict rule.Verdict
	if e.Arguments != "" {
		verdict, err = e.judgeToolCall(ctx)
	} else {
		verdict = rules.Decide(ctx, e.described())
	}
	if err != nil || len(verdict.Matches) == 0 {
		return []client.Check{passed("rules", "no rule matches")}, err
	}
	checks := make([]client.Check, len(verdict.Matches))
	for i, m := range verdict.Matches {
		checks[i] = e.ruleCheck(m)
		checks[i].RuleID = m.Rule.ID
	}
	return checks, nil
}

// ruleCheck offers no fix, since a rule that stops a call does what it is there for.
func (e *inquiry) ruleCheck(m rule.Match) client.Check {
	verbs := map[client.RuleAction]string{client.RuleDeny: "denies", client.RuleAsk: "asks for approval of", client.RuleLog: "logs"}
	detail := fmt.Sprintf("rule %s %s %s", m.Rule.ID, verbs[m.Rule.Then], rule.Describe(*m.Rule))
	switch {
	case m.Undecided == "":
	case e.Arguments == "" && e.tool != nil && (e.URL == "" || strings.Contains(m.Rule.When, "args")):
		return passed("rules", "%s; give the arguments to see whether it matches", detail)
	case e.Arguments == "" && e.URL == "":
		return passed("rules", "%s; give a URL to see whether it matches", detail)
	default:
		detail += "; it counts as matching because " + m.Undecided
	}
	switch m.Rule.Then {
	case client.RuleDeny:
		return failed("rules", policy.Reason(client.CodeRuleDenied), "", "%s", detail)
	case client.RuleAsk:
		return failed("rules", policy.Reason(client.CodeApprovalPending), "", "%s", detail)
	}
	return passed("rules", "%s", detail)
}

// described is the call as far as the question tells. What it leaves out is unknown.
func (e *inquiry) described() *rule.Call {
	call := policy.Call{Scope: e.Scope, Request: policy.Request{Tool: e.tool, Destination: e.destination}}
	call.Destination.Open = e.destination.URL == nil
	if e.loaded != nil {
		call.Secrets = []*policy.Secret{e.loaded}
	}
	described := call.Outline()
	if e.tool != nil {
		described.Args = func() (placeholder.Args, bool) { return nil, false }
		for _, key := range e.tool.Program.Keys {
			described.Secrets = append(described.Secrets, rule.Secret{Key: string(key)})
		}
	}
	if !e.isHTTP() {
		return &described
	}
	described.Method, described.Unread = cmp.Or(e.Method, http.MethodGet), false
	if e.Body != "" {
		usual := "application/x-www-form-urlencoded"
		if strings.IndexAny(strings.TrimSpace(e.Body), "{[") == 0 {
			usual = "application/json"
		}
		described.Method, described.Header = cmp.Or(e.Method, http.MethodPost), http.Header{"Content-Type": {cmp.Or(e.ContentType, usual)}}
		described.Body = func() ([]byte, bool) { return []byte(e.Body), true }
	}
	return &described
}

// judgeToolCall plans the call as the broker does. It leaves out Authorize, which would audit a refusal.
func (e *inquiry) judgeToolCall(ctx context.Context) (none rule.Verdict, err error) {
	standIns, err := e.StandIns(ctx)
	if err != nil {
		return none, err
	}
	arguments := standIns.WithPlaceholders([]byte(e.Arguments))
	if err := budget.Take(ctx, placeholder.ArgsCost(arguments)); err != nil {
		return none, err
	}
	args, err := e.tool.Program.Input.Read(ctx, arguments)
	if err != nil {
		return none, err
	}
	plan, err := e.tool.Program.Plan(args)
	if err != nil {
		return none, err
	}
	call := policy.Call{Scope: e.Scope}
	if call.Request, err = gate.ToolRequest(e.tool, plan, args); err != nil {
		return none, err
	}
	for _, u := range call.Uses {
		loaded, err := e.LoadSecret(ctx, e.Agent.ID, u.Key)
		if err != nil {
			return none, err
		}
		if loaded != nil && !slices.Contains(call.Secrets, loaded) {
			call.Secrets = append(call.Secrets, loaded)
		}
	}
	call.Case = policy.NewCase(gate.ToolCall(e.tool, plan, args))
	defer call.Case.Close()
	return call.Judge(ctx)
}
