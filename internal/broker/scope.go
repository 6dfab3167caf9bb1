package broker

import (
	"cmp"
	"context"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/audit"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/rule"
)

// actionToolCall is the audit action of a call that names no secret, or is refused before any is looked at.
const actionToolCall = "tool.call"

// scope is who a call is for: an agent, in a step or in none.
type scope struct {
	view
	caller    access.Caller
	agent     *client.Agent
	step      string
	allowlist client.Allowlist
	// toolID is for audit events.
	toolID string
}

// enter finds the scope of a call. A step token's own step applies where none is named.
func (b *Broker) enter(ctx context.Context, caller access.Caller, step, toolID string) (*scope, error) {
	if err := caller.Require(access.Call()); err != nil {
		return nil, err
	}
	s, err := b.scopeOf(ctx, caller, caller.Token.AgentID)
	if err != nil {
		return nil, err
	}
	if rule.IsID(toolID) {
		s.toolID = toolID
	}
	if reason, err := s.selectStep(step); err != nil {
		s.recordRefusal(reason)
		return nil, err
	}
	return s, nil
}

// scopeOf is an agent's scope outside any step, for the agent itself or for an operator.
func (b *Broker) scopeOf(ctx context.Context, caller access.Caller, agentID string) (*scope, error) {
	caller, err := b.parts.Auth.Fresh(ctx, caller)
	if err != nil {
		return nil, err
	}
	if err := caller.RequireAgent(agentID); err != nil {
		return nil, err
	}
	s := &scope{view: view{broker: b, tenant: caller.Tenant, stamp: caller.Proof.Stamp}, caller: caller}
	if s.agent, err = s.view.agent(ctx, agentID); err == nil && s.agent == nil {
		err = problem.New(client.CodeNotFound, "there is no such agent; list them with `sleight agent list`")
	}
	return s, err
}

func (s *scope) selectStep(named string) (Reason, error) {
	pinned := s.caller.Token.Step
	s.step = pinned
	if pinned != "" && named != "" && named != pinned {
		return ReasonOtherStep, problem.New(client.CodeStepDenied, "this token is pinned to the step %s; leave step out, or use a token for the other step", pinned)
	}
	id := cmp.Or(pinned, named)
	if id == "" {
		return "", nil
	}
	step, ok := s.agent.Step(id)
	if !ok {
		return ReasonUnknownStep, problem.New(client.CodeStepDenied, "agent %s has no such step; see its steps with `sleight agent show %[1]s`", s.agent.ID)
	}
	s.step, s.allowlist = step.ID, step.AllowedSecrets
	return "", nil
}

func (s *scope) event(action string, outcome client.Outcome, reason Reason) client.Event {
	return audit.Stamped(s.caller, client.Event{
		Action: action, Outcome: outcome, Reason: string(reason), AgentID: s.agent.ID, Step: s.step, ToolID: s.toolID,
	})
}

// recordRefusal audits a refusal that is about no one secret.
func (s *scope) recordRefusal(reason Reason) {
	s.broker.parts.Audit.Enqueue(s.tenant, []client.Event{s.event(actionToolCall, client.OutcomeDenied, reason)})
}
