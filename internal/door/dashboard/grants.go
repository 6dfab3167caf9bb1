package dashboard

import (
	"strconv"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/utc"
)

// noEnd is the choice that makes a grant permanent. The others are in seconds.
const noEnd = "permanent"

func grantSpanOptions() []option {
	return []option{
		{Value: noEnd, Label: "With no end"}, {Value: "900", Label: "For 15 minutes"}, {Value: "3600", Label: "For 1 hour"}, {Value: "28800", Label: "For 8 hours"},
		{Value: "86400", Label: "For 1 day"}, {Value: "604800", Label: "For 7 days"}, {Value: "2592000", Label: "For 30 days"},
	}
}

func (f form) grantTerms() (client.GrantTerms, error) {
	span := f.Get("span")
	if span == "" || span == noEnd {
		return client.GrantTerms{Permanent: span == noEnd}, nil
	}
	seconds, err := strconv.ParseInt(span, 10, 32)
	if err != nil {
		return client.GrantTerms{}, problem.Invalid("choose how long the grant lasts")
	}
	return client.GrantTerms{ExpiresAt: new(time.Now().UnixMilli() + seconds*1000)}, nil
}

// grant is the form on a secret's page.
func grant(r *request) error {
	s, err := r.secret()
	if err != nil {
		return err
	}
	return r.grantTo(s, r.form.Get("agent"), r.secretLink(s))
}

// grantToAgent is the form on an agent's page.
func grantToAgent(r *request) error {
	s, err := r.Secrets.Get(r.ctx, r.caller, r.form.trimmed("secret"))
	if err != nil {
		return err
	}
	return r.grantTo(s, r.PathValue("id"), r.link("agents", r.PathValue("id")))
}

func (r *request) grantTo(s client.Secret, agent, back string) error {
	terms, err := r.form.grantTerms()
	if err != nil {
		return err
	}
	granted, err := r.Secrets.Grant(r.ctx, r.caller, s.ID, agent, terms)
	if err != nil {
		return err
	}
	if granted.ExpiresAt != 0 {
		return r.done(did("Granted %s to %s until %s.", s.Key, granted.AgentID, utc.Text(granted.ExpiresAt)), back)
	}
	return r.done(did("Granted %s to %s.", s.Key, granted.AgentID), back)
}

func revoke(r *request) error {
	s, err := r.secret()
	if err != nil {
		return err
	}
	agent, err := r.Catalog.Agents.Get(r.ctx, r.caller, r.form.Get("agent"))
	if err != nil {
		return err
	}
	if err := r.Secrets.Revoke(r.ctx, r.caller, s.ID, agent.ID); err != nil {
		return err
	}
	return r.done(did("Revoked %s from %s. Its next call is refused.", s.Key, agent.ID), r.secretLink(s))
}
