package broker

import (
	"cmp"
	"context"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/placeholder"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/scrub"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/store"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// request is a call as the checks see it.
type request struct {
	uses        []use
	destination destination
	// tool is nil for a call that goes through none.
	tool *loadedTool
}

// pass is a call that has been authorized, audited and decrypted.
type pass struct {
	*scope
	request
	secrets  []*loadedSecret
	values   placeholder.Values
	scrubber *scrub.Scrubber
}

// admit is the only way to a value. One refused placeholder refuses the whole
// call, with nothing decrypted.
func (s *scope) admit(ctx context.Context, r request) (*pass, error) {
	p := &pass{scope: s, request: r}
	if err := p.authorize(ctx); err != nil {
		return nil, err
	}
	if r.destination.url != nil {
		if err := s.broker.parts.Guard.Precheck(ctx, r.destination.url.Hostname()); err != nil {
			return nil, p.refuse(err)
		}
	}
	tier := client.TierStandard
	for _, loaded := range p.secrets {
		if tier.Below(loaded.Secret.Sensitivity) {
			tier = loaded.Secret.Sensitivity
		}
	}
	if err := s.broker.parts.Audit.Record(ctx, s.tenant, tier, p.events(client.OutcomeAllowed, "")); err != nil {
		return nil, p.refuse(err)
	}
	if err := p.decrypt(ctx); err != nil {
		return nil, p.refuse(err)
	}
	return p, nil
}

func (p *pass) authorize(ctx context.Context) error {
	var denials []client.Event
	var accessErr, limitErr error
	for _, u := range p.uses {
		loaded, err := p.secret(ctx, p.agent.ID, u.key)
		if err != nil {
			return err
		}
		reason := checkAccess(loaded, p.allowlist)
		if reason != "" {
			accessErr = cmp.Or(accessErr, refusal(reason, u))
		} else if reason = cmp.Or(p.checkHosts(loaded), checkPlacement(loaded, u.placement)); reason != "" {
			limitErr = cmp.Or(limitErr, refusal(reason, u))
		}
		switch {
		case reason == "" && !slices.ContainsFunc(p.secrets, func(s *loadedSecret) bool { return s.Secret.Key == string(u.key) }):
			p.secrets = append(p.secrets, loaded)
		case reason != "" && !slices.ContainsFunc(denials, func(e client.Event) bool { return e.SecretKey == string(u.key) }):
			denials = append(denials, p.useEvent(u.key, loaded, client.OutcomeDenied, reason))
		}
	}
	if len(denials) > 0 {
		p.broker.parts.Audit.Enqueue(p.tenant, denials)
		return cmp.Or(accessErr, limitErr)
	}
	if base := p.base(); base != nil && (p.destination.url == nil || !base.covers(p.destination.url)) {
		p.broker.parts.Audit.Enqueue(p.tenant, p.events(client.OutcomeDenied, ReasonOutsideBase))
		return refusal(ReasonOutsideBase, use{})
	}
	return nil
}

// base is the limit on the call's integration credentials, or nil if it has none.
func (r request) base() *pinnedURL {
	if r.tool == nil {
		return nil
	}
	return r.tool.base
}

func (p *pass) decrypt(ctx context.Context) error {
	p.values, p.scrubber = make(placeholder.Values, len(p.secrets)), &scrub.Scrubber{}
	open := func(key secret.Key, sealed store.Sealed, replacement string) error {
		value, err := p.broker.parts.Keys.Open(ctx, sealed)
		if err != nil {
			return err
		}
		p.values[key] = value
		p.scrubber.Add(value, replacement)
		maskURLParts(p.scrubber, value, replacement)
		return nil
	}
	for _, loaded := range p.secrets {
		key := secret.Key(loaded.Secret.Key)
		if err := open(key, loaded.Sealed, key.Placeholder()); err != nil {
			return err
		}
	}
	if p.tool == nil {
		return nil
	}
	for _, sealed := range p.tool.credentials {
		if err := open(tool.CredentialKey(sealed.Name), sealed, "{{integration."+sealed.Owner+"."+sealed.Name+"}}"); err != nil {
			return err
		}
	}
	return nil
}

// refuse audits a call that was stopped after its secrets had passed, so that
// an "allowed" event with the same request id is not taken for a sent value.
func (p *pass) refuse(err error) error {
	p.broker.parts.Audit.Enqueue(p.tenant, p.events(client.OutcomeDenied, Reason(problem.From(err).Code)))
	return err
}

// events is one event for each secret, or one for a call that has none.
func (p *pass) events(outcome client.Outcome, reason Reason) []client.Event {
	if len(p.secrets) == 0 {
		return []client.Event{p.callEvent(actionToolCall, outcome, reason)}
	}
	events := make([]client.Event, len(p.secrets))
	for i, loaded := range p.secrets {
		events[i] = p.useEvent(secret.Key(loaded.Secret.Key), loaded, outcome, reason)
	}
	return events
}

func (p *pass) callEvent(action string, outcome client.Outcome, reason Reason) client.Event {
	event := p.event(action, outcome, reason)
	event.Destination = p.destination.String()
	if p.tool != nil {
		event.Target = p.tool.definition.Integration
	}
	return event
}

func (p *pass) useEvent(key secret.Key, loaded *loadedSecret, outcome client.Outcome, reason Reason) client.Event {
	event := p.callEvent(client.ActionSecretUse, outcome, reason)
	event.SecretKey = string(key)
	if p.onlyToIssuer(key) {
		event.Destination = destination{url: p.issuer().URL}.String()
	}
	if loaded != nil {
		event.SecretID, event.Version, event.Sensitivity = loaded.Secret.ID, loaded.Secret.PublishedVersion, loaded.Secret.Sensitivity
	}
	return event
}
