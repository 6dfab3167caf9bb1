package doctor

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/text/place"
)

// An agent decides how many refusals there are, so only the latest are read, and few of each agent's are shown.
const (
	lately              = 24 * time.Hour
	maxRefusalsRead     = 500
	maxRefusalsPerAgent = 10
)

// caution ends a finding whose command would give an agent what it asked for.
const caution = ". Allow it only if you expected this: the refusal may be right"

// Recent is the placeholders that were lately refused or left unfilled, and still would be.
// They are warnings, because an agent must not be able to make a tenant look broken.
func (d *Doctor) Recent(ctx context.Context, caller access.Caller, filter client.AuditFilter) ([]client.Finding, error) {
	r, err := d.reportFor(ctx, caller)
	if err != nil {
		return nil, err
	}
	events, err := d.refusals(ctx, caller, filter)
	if err != nil || len(events) == 0 {
		return nil, err
	}
	// A finding that repeats another's words or command adds nothing.
	said := map[string]bool{}
	for _, f := range r.findings {
		said[f.Fix] = true
	}
	var findings []client.Finding
	review, shown := review{Doctor: d, tenant: r.tenant, speller: newSpeller(r.tenant)}, map[string]int{}
	for _, event := range events {
		if shown[event.AgentID] >= maxRefusalsPerAgent {
			continue
		}
		f, stands := review.finding(ctx, event)
		if !stands || said[f.Detail] || (f.Fix != "" && said[f.Fix]) {
			continue
		}
		findings = append(findings, f)
		said[f.Detail], said[f.Fix] = true, true
		shown[event.AgentID]++
	}
	return findings, nil
}

// refusals has the denied events, and then those about a placeholder inside other text, which matter less.
func (d *Doctor) refusals(ctx context.Context, caller access.Caller, filter client.AuditFilter) (events []client.Event, err error) {
	filter.Since = time.Now().Add(-lately).UnixMilli()
	for _, filter.Outcome = range []client.Outcome{client.OutcomeDenied, client.OutcomeNoted} {
		page, err := d.parts.Audit.Query(ctx, caller, filter, paging.Request{Size: maxRefusalsRead})
		if err != nil {
			return nil, err
		}
		events = append(events, page.Items...)
	}
	return events, nil
}

// review checks whether past refusals would happen again, in the tenant as it is now.
type review struct {
	*Doctor
	*tenant
	*speller
}

// obstacle is what still stops a call. The zero obstacle is none.
type obstacle struct{ why, fix string }

func (r review) finding(ctx context.Context, event client.Event) (client.Finding, bool) {
	agent, s := r.agents[event.AgentID], r.secrets[event.SecretKey]
	isUse := event.Action == client.ActionSecretUse || event.Action == client.ActionSecretUnfilled
	if !isUse || agent.ID == "" || event.Time < agent.CreatedAt || (event.SecretID != "" && (s == nil || s.ID != event.SecretID)) {
		return client.Finding{}, false
	}
	if _, exists := r.toolChanged[event.ToolID]; !exists && event.ToolID != "" {
		return client.Finding{}, false
	}
	// A prompt may mention any placeholder, and the model's host is rightly not the secret's.
	if event.Action == client.ActionSecretUnfilled && event.Placement == client.PlacementBody && event.Reason != string(policy.ReasonPlacement) {
		return client.Finding{}, false
	}
	var o obstacle
	if s == nil {
		o = r.unknownKey(event)
	} else {
		o = r.obstacleTo(ctx, event, agent, s)
	}
	f := warning(client.FindingRefused, o.fix, "agent %s was refused %s%s: %s", agent.ID, event.SecretKey, whereTo(event), o.why)
	if event.Action == client.ActionSecretUnfilled {
		f = warning(client.FindingUnfilled, o.fix, "agent %s sent the placeholder of %s unfilled in a body%s: %s", agent.ID, event.SecretKey, whereTo(event), o.why)
	}
	f.Agents = []string{agent.ID}
	if s != nil {
		f.Secret = s.Key
	}
	return f, o.why != ""
}

// whereTo leaves out the path, which is the agent's own text.
func whereTo(event client.Event) string {
	if event.ToolID != "" {
		return " for tool " + event.ToolID
	}
	if u := destinationOf(event); u != nil {
		return " for " + u.Host
	}
	return ""
}

// destinationOf is nil unless the event has a URL with a plain host.
func destinationOf(event client.Event) *url.URL {
	u, err := secret.ParseURL(event.Destination)
	if err != nil {
		return nil
	}
	for _, server := range secret.Servers(u) {
		if pattern, err := secret.ParseHostPattern(server.Host); err != nil || pattern.HasWildcard() {
			return nil
		}
	}
	return u
}

func (r review) unknownKey(event client.Event) obstacle {
	if id, ok := r.deleted[event.SecretKey]; ok {
		return obstacle{"it has been deleted", r.command("secret", "restore", id)}
	}
	why := "there is no such secret"
	if near := r.keys.Nearest(event.SecretKey); near != "" {
		why += "; if it meant " + near + ", correct the program or its prompt"
	}
	return obstacle{why, r.create(event.SecretKey, "--grant", event.AgentID)}
}

func (r review) obstacleTo(ctx context.Context, event client.Event, agent client.Agent, s *client.Secret) obstacle {
	switch reason := policy.Reason(event.Reason); reason {
	case policy.ReasonNotGranted, policy.ReasonGrantExpired:
		if expiry, ok := r.expired[holding{s.Key, agent.ID}]; ok {
			return obstacle{"its grant expired at " + expiry.String() + caution, r.command(RenewGrant(s.Key, agent.ID)...)}
		}
		if !r.granted(s.Key, agent.ID) {
			return obstacle{"it is not granted" + caution, r.command("secret", "grant", s.Key, agent.ID)}
		}
	case policy.ReasonNotAllowlisted:
		if step, ok := agent.Step(event.Step); ok && !step.AllowedSecrets.Allows(s.Key) {
			return obstacle{"step " + step.ID + " does not allow it" + caution, r.command(AllowInStep(agent, step.ID, s.Key)...)}
		}
	case policy.ReasonHost, policy.ReasonHostsRequired, policy.ReasonTLSRequired, policy.Reason(client.CodeDestinationDenied):
		return r.hostObstacle(event, s)
	case policy.ReasonPlacement, policy.ReasonUnlisted:
		return r.placeObstacle(event, s)
	case policy.ReasonNotFillable:
		return obstacle{why: "a protobuf or gRPC body is never filled; have the program send the key in a header"}
	case policy.Reason(client.CodeEgressDenied):
		return r.addressObstacle(ctx, event, s)
	}
	return obstacle{}
}

// AllowInStep is the words of the command that adds a key to a step, and keeps the agent's other steps.
func AllowInStep(agent client.Agent, stepID, key string) []string {
	steps := slices.Clone(agent.Steps)
	if _, ok := agent.Step(stepID); !ok {
		steps = append(steps, client.Step{ID: stepID})
	}
	words := []string{"agent", "put", agent.ID}
	for _, step := range steps {
		if step.ID == stepID {
			step.AllowedSecrets = client.AllowOnly(append(step.AllowedSecrets.Keys(), key)...)
		}
		text := step.ID
		if step.AllowedSecrets.Restricted() {
			text += "=" + strings.Join(step.AllowedSecrets.Keys(), ",")
		}
		words = append(words, "--step", text)
	}
	return words
}

// hostObstacle never puts a host that an agent chose in a command: one paste would hand it the value.
func (r review) hostObstacle(event client.Event, s *client.Secret) obstacle {
	d := policy.Destination{URL: destinationOf(event), AgentPicked: event.ToolID == "" || event.Reason != string(policy.ReasonHost)}
	fix := r.addHosts(s.Key, policy.Destination{})
	if d.URL == nil {
		// It was a URL that is itself a secret, or a script's own connection.
		if s.ModifiedAt > event.Time || r.toolChanged[event.ToolID] > event.Time || event.ToolID == "" {
			return obstacle{}
		}
		return obstacle{"its hosts do not cover where the call went" + caution, fix}
	}
	switch reason := (route{destination: d}).refusal(s.Hosts); {
	case reason == "" || r.toolChanged[event.ToolID] > event.Time:
		return obstacle{}
	case reason == policy.ReasonHostsRequired:
		return obstacle{"it has no hosts" + caution, giveHosts(r.id, s, r.nature(r.tenant, s))}
	case reason == policy.ReasonTLSRequired:
		return obstacle{"the request had no TLS; have the program use https" + caution, r.command("secret", "update", s.Key, "--add-host", "http://<host>")}
	}
	return obstacle{"it goes only to " + few(s.Hosts) + caution, fix}
}

// placeObstacle never suggests a loose placement.
func (r review) placeObstacle(event client.Event, s *client.Secret) obstacle {
	why, needed := "its placements are "+place.Join(s.Placements, ", "), event.Placement
	known := place.Check(needed) == nil
	allowedNow := known && (slices.Contains(s.Placements, needed) || needed != client.PlacementCredential && place.Named(needed).AllowedBy(s.Placements))
	switch {
	case allowedNow || r.toolChanged[event.ToolID] > event.Time:
		return obstacle{}
	case needed == client.PlacementArgument || event.Reason == string(policy.ReasonUnlisted):
		return obstacle{"the argument is not one of the tool's secretArguments" + caution, r.command("tool", "update", event.ToolID, "--secret-argument", "<name>")}
	case !known || place.IsLoose(needed):
		return obstacle{why: why + ", and it was not the whole of a header, a parameter or a field. That is right if it was only mentioned, as in a prompt"}
	case !place.MayAdvise(needed):
		return obstacle{why: "it stood in " + string(needed) + ", which is not named like a place for a credential. A service could store or show it there"}
	}
	return obstacle{"it stood in " + string(needed) + ", and " + why + caution, r.command("secret", "update", s.Key, "--add-placement", string(needed))}
}

// addressObstacle may put the address in a command: it has passed the secret's hosts, so an operator named it.
func (r review) addressObstacle(ctx context.Context, event client.Event, s *client.Secret) obstacle {
	// Only a new start changes the server's flags.
	if max(r.started.UnixMilli(), s.ModifiedAt, r.toolChanged[event.ToolID]) > event.Time {
		return obstacle{}
	}
	address := "<address:port>"
	if u := destinationOf(event); u != nil {
		if literal, barred := r.barred(ctx, u); barred {
			address = literal
		}
	}
	return obstacle{"that is a loopback or private address, which the server must be started with a flag to reach", allowPrivate(address)}
}
