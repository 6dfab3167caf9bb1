package broker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/crash"
	"github.com/sleight-secrets/sleight/internal/placeholder"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/rule"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// Call makes a tool call for an agent. An error means that the call was refused
// and nothing was sent; a receiver's failure is a result with IsError.
func (b *Broker) Call(ctx context.Context, caller access.Caller, toolID string, call client.Call) (client.CallResult, error) {
	outcome, err := b.CallTool(ctx, caller, toolID, call)
	return outcome.CallResult, err
}

// Outcome is a result, with what says how to read it.
type Outcome struct {
	client.CallResult
	Kind         client.ToolKind
	OutputSchema json.RawMessage
}

// CallTool is Call for a front door that reshapes the result.
func (b *Broker) CallTool(ctx context.Context, caller access.Caller, toolID string, call client.Call) (result Outcome, err error) {
	started, kind := time.Now(), "unknown"
	defer func() { b.count(kind, started, result.IsError, err) }()

	s, err := b.enter(ctx, caller, call.Step, toolID)
	if err != nil {
		return result, err
	}
	leave, err := b.throttle.enter(name{s.tenant, s.agent.ID})
	if err != nil {
		return result, err
	}
	defer leave()
	loaded, err := s.allowedTool(ctx, toolID)
	if err != nil {
		return result, err
	}
	kind = string(loaded.definition.Kind)
	result.Kind, result.OutputSchema = loaded.definition.Kind, loaded.definition.OutputSchema
	result.CallResult, err = s.invoke(ctx, loaded, call.Arguments)
	return result, err
}

func (s *scope) invoke(ctx context.Context, loaded *loadedTool, arguments []byte) (result client.CallResult, err error) {
	args, err := loaded.program.Input.Read(arguments)
	if err != nil {
		return result, err
	}
	plan, err := loaded.program.Plan(args)
	if err != nil {
		return result, s.auditPlanRefusal(err)
	}
	r, err := requestOf(loaded, plan, args)
	if err != nil {
		return result, err
	}
	p, err := s.admit(ctx, r)
	if err != nil {
		return result, err
	}
	return p.dispatch(ctx, plan)
}

func (s *scope) allowedTool(ctx context.Context, id string) (*loadedTool, error) {
	if !s.agent.MayCall(id) {
		s.recordRefusal(ReasonToolNotAllowed)
		return nil, problem.New(client.CodeToolDenied, "agent %s may not call this tool; have an operator add it to the agent's tools", s.agent.ID)
	}
	if rule.IsID(id) {
		if loaded, err := s.tool(ctx, id); loaded != nil || err != nil {
			return loaded, err
		}
	}
	return nil, problem.New(client.CodeNotFound, "there is no such tool; list them with `sleight tool list`")
}

// auditPlanRefusal records a plan that broke a rule, and not one that was just malformed.
func (s *scope) auditPlanRefusal(err error) error {
	if problem.Is(err, client.CodeDestinationDenied) || problem.Is(err, client.CodePlacementDenied) {
		s.recordRefusal(Reason(problem.From(err).Code))
	}
	return err
}

// requestOf finds the uses itself, so that a kind cannot overlook one.
func requestOf(loaded *loadedTool, plan tool.Plan, args placeholder.Args) (request, error) {
	r := request{tool: loaded, destination: destination{open: plan.OpenNetwork}}
	for _, key := range loaded.program.Keys {
		r.uses = append(r.uses, use{key, client.PlacementTemplate})
	}
	for _, arg := range args {
		for _, key := range arg.Value.Keys() {
			u := use{key, client.PlacementArgument}
			if plan.Placement != nil {
				u.placement = plan.Placement(arg.Name)
			}
			if err := r.add(u); err != nil {
				return r, err
			}
		}
	}
	if plan.Destination == nil {
		return r, nil
	}
	r.destination.hidden, r.destination.agentPicked = plan.Destination.Hidden, plan.Destination.AgentPicked
	if r.destination.hidden != "" {
		return r, nil
	}
	var err error
	r.destination.url, err = plan.Destination.Preview()
	return r, err
}

func (r *request) add(u use) error {
	if slices.Contains(r.uses, u) {
		return nil
	}
	if len(r.uses) >= tool.MaxSecrets {
		return problem.BadArguments("a call may use at most %d secrets", tool.MaxSecrets)
	}
	// The key outlives the call in caches and queued events, and must not keep a whole argument alive.
	u.key = secret.Key(strings.Clone(string(u.key)))
	r.uses = append(r.uses, u)
	return nil
}

// dispatch fills the destination, runs the call and scrubs what comes back.
func (p *pass) dispatch(ctx context.Context, plan tool.Plan) (client.CallResult, error) {
	ctx, cancel := context.WithTimeout(ctx, p.tool.program.Timeout)
	defer cancel()
	result, err := p.run(ctx, plan)
	if refused, ok := problem.As(err); ok {
		return client.CallResult{}, p.refuse(problem.New(refused.Code, "%s", p.scrubber.String(refused.Detail)))
	}
	if err != nil {
		result = p.failed(ctx, err)
	}
	return render(result, p.scrubber), nil
}

func (p *pass) run(ctx context.Context, plan tool.Plan) (result tool.Result, err error) {
	call := &tool.Call{Values: p.values, Mask: p.scrubber.Add, Tokens: p.tokens()}
	if plan.Destination != nil {
		if call.URL, err = plan.Destination.Fill(p.values); err != nil {
			return result, err
		}
	}
	network := p.network(call.URL)
	if call.URL != nil {
		if err := network.check(call.URL); err != nil {
			return result, err
		}
	}
	call.Network, call.Lease = network, p.leaser(call.URL)

	defer func() {
		if thrown := recover(); thrown != nil {
			p.broker.parts.Logger.Error("a tool panicked", "requestId", p.caller.RequestID, "error", crash.Describe(thrown))
			err = tool.Fail("internal", "the tool failed inside the server; its log has the cause")
		}
	}()
	return plan.Run(ctx, call)
}

func (p *pass) failed(ctx context.Context, err error) tool.Result {
	failure, named := errors.AsType[*tool.Failure](err)
	switch {
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		failure = &tool.Failure{Code: "timeout", Message: fmt.Sprintf(
			"the call timed out after %s, and may have taken effect; if it needs longer, raise the tool's timeoutSeconds", p.tool.program.Timeout)}
	case !named:
		failure = &tool.Failure{Code: "failed", Message: err.Error()}
	}
	return tool.Result{IsError: true, Output: tool.Object{
		{Name: "code", Value: tool.Own(`"` + failure.Code + `"`)}, {Name: "error", Value: tool.Text(failure.Message)},
	}}
}

func (b *Broker) count(kind string, started time.Time, isError bool, refusal error) {
	m, outcome := b.parts.Metrics, "ok"
	if refusal != nil {
		m.Calls.WithLabelValues(kind, "refused").Inc()
		m.Denials.WithLabelValues(string(problem.From(refusal).Code)).Inc()
		return
	}
	if isError {
		outcome = "error"
	}
	m.Calls.WithLabelValues(kind, outcome).Inc()
	m.CallSeconds.WithLabelValues(kind).Observe(time.Since(started).Seconds())
}
