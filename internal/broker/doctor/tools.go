package doctor

import (
	"context"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
)

func (e *examination) checkTools(ctx context.Context, integrations map[string]references) {
	callers, bound := e.callersByTool(), map[string][]string{}
	for _, id := range sortedKeys(e.tools) {
		def, d := tool.Definition{Tool: e.tools[id]}, definition{"tool", id}
		if integration, ok := e.integrations[def.Integration]; ok {
			def.Bound, bound[def.Integration] = &integration, append(bound[def.Integration], id)
		}
		program, err := e.parts.Kinds.Compile(def)
		if err != nil {
			e.add(d.own(broken(client.FindingInvalidTool, e.command("tool", "put", id, "-f", "<file>"),
				"%s is not valid on this server: %s", d, problem.From(err).Detail)))
			continue
		}
		e.checkReferences(d, referencesIn(program.Parts, program.Issuer).without(integrations[def.Integration]), declaredArguments(def.Tool))
		e.checkLiterals(d, client.Manifest{Tools: []client.Tool{def.Tool}})
		r := routeOf(def, program)
		e.checkAddress(ctx, id, r)
		e.intakes[id] = intakeOf(def, program, r)
		if r.process {
			e.sandboxed = append(e.sandboxed, id)
		}
		for _, key := range program.Keys {
			if s := e.secrets[string(key)]; s != nil {
				e.checkCallers(id, s.Key, callers[id], callers[client.AllTools])
				e.checkLimits(id, s, program.Issuer, r)
			}
		}
	}
	// What is wrong with an integration is wrong with its tools.
	for i, f := range e.findings {
		if f.Integration != "" {
			e.findings[i].Tools = bound[f.Integration]
		}
	}
}

func (t *tenant) callersByTool() map[string][]string {
	callers := map[string][]string{}
	for _, agent := range sortedKeys(t.agents) {
		for _, id := range slices.Compact(slices.Sorted(slices.Values(t.agents[agent].Tools))) {
			callers[id] = append(callers[id], agent)
		}
	}
	return callers
}

// checkCallers expects a grant of each agent that lists the tool. Among those that may
// call every tool, grants say who uses which, so one of them with a grant is enough.
func (e *examination) checkCallers(toolID, key string, listing, ofAll []string) {
	holds := func(agent string) bool { return e.granted(key, agent) }
	if len(listing) == 0 && len(ofAll) > 0 && !slices.ContainsFunc(ofAll, holds) {
		listing = ofAll[:1]
	}
	for _, agent := range listing {
		if !holds(agent) {
			f := e.notGranted(key, agent, "cannot be called by %s, which is not granted %s", agent, key)
			f.Agents, f.Secret = []string{agent}, key
			e.ungranted[holding{key, agent}] = true
			e.addForTool(toolID, f)
		}
	}
}

// intake is whether a tool's arguments can carry a secret that has no hosts. A higher one takes more secrets.
type intake uint8

const (
	inNoArgument intake = iota
	// inAnyArgument takes a secret whose placements have "argument".
	inAnyArgument
	// asCredential has an argument that is meant for a secret, so it also takes a tight one.
	asCredential
)

func intakeOf(def tool.Definition, program *tool.Program, r route) intake {
	switch {
	case r.destination.AgentPicked || r.destination.Open || (def.SecretArguments != nil && len(def.SecretArguments) == 0):
		return inNoArgument
	case def.SecretArguments != nil || (program.Places != nil && def.SQL == nil):
		return asCredential
	case len(program.Schema) > 0 || program.Parts.Has(placeholder.Param):
		return inAnyArgument
	}
	return inNoArgument
}
