package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sleight-secrets/sleight/client"
)

// filled is a server with many tenants, secrets and events, all made through its API.
type filled struct {
	*sleight
	// anySecret has a call for each secret, in random order.
	anySecret []string
}

// fill puts half of the secrets in the default tenant, so that its lists grow too, and spreads the rest.
func (r *rig) fill(ctx context.Context, secrets int) (*filled, error) {
	s, err := r.startSleight(ctx, "")
	if err != nil {
		return nil, err
	}
	f, tenants := &filled{sleight: s}, max(secrets/100, 2)
	log.Printf("making %d tenants, %d secrets and %d events", tenants, secrets, 10*secrets)
	if err := f.fillTenant(ctx, s.owner, secrets/2); err != nil {
		return nil, err
	}
	for i := 1; i < tenants; i++ {
		tenant, err := s.owner.CreateTenant(ctx, fmt.Sprintf("tenant-%04d", i))
		if err != nil {
			return nil, err
		}
		if err := f.fillTenant(ctx, s.owner.In(tenant.ID), (secrets-len(f.anySecret))/(tenants-i)); err != nil {
			return nil, err
		}
	}
	rand.Shuffle(len(f.anySecret), func(i, j int) { f.anySecret[i], f.anySecret[j] = f.anySecret[j], f.anySecret[i] })
	// Creating, granting and calling each secret makes three tenths of the events. One busy secret makes the rest.
	if err := repeat(ctx, f.calling("filling", f.anySecret...), secrets); err != nil {
		return nil, err
	}
	return f, repeat(ctx, f.viaCall(client.TierStandard), 7*secrets)
}

func repeat(ctx context.Context, s *subject, atLeast int) (err error) {
	for s.sent < atLeast && err == nil {
		_, err = s.run(ctx, connections, time.Second)
	}
	return err
}

func (f *filled) fillTenant(ctx context.Context, c *client.Client, secrets int) error {
	_, applyErr := c.Apply(ctx, client.Manifest{Tools: []client.Tool{f.tool("any", "{{key}}")}, Agents: []client.Agent{{ID: "many", Tools: []string{"any"}}}})
	token, tokenErr := c.CreateAgentToken(ctx, "many", client.NewAgentToken{})
	if err := errors.Join(applyErr, tokenErr); err != nil {
		return err
	}
	var grants []client.ManifestGrant
	for i := range secrets {
		key := fmt.Sprintf("KEY_%06d", i)
		if _, err := c.CreateSecret(ctx, f.newSecret(key, client.TierStandard)); err != nil {
			return err
		}
		grants = append(grants, client.ManifestGrant{Secret: key, Agent: "many"})
		f.anySecret = append(f.anySecret, f.callRequest(c.Tenant, string(token.Token), "any", `{"arguments":{"key":"{{secret.`+key+`}}"}}`))
	}
	for some := range slices.Chunk(grants, 1000) {
		if _, err := c.Apply(ctx, client.Manifest{Grants: some}); err != nil {
			return err
		}
	}
	return nil
}

// subjects puts the lists first, since the calls add events.
func (f *filled) subjects() []*subject {
	var subjects []*subject
	for _, page := range [][2]string{
		{"A page of tenants", "?pageSize=50"},
		{"A page of secrets", "/default/secrets?pageSize=50"},
		{"A page of secrets of one tier", "/default/secrets?pageSize=50&sensitivity=FINANCIAL"},
		{"A search for one secret", "/default/secrets?pageSize=50&search=KEY_000123"},
		{"A page of events", "/default/audit?pageSize=50"},
		{"A page of one secret's events", "/default/audit?pageSize=2&secret=KEY_000123"},
		{"A page of one agent's grant events", "/default/audit?pageSize=50&agent=many&action=secret.grant"},
	} {
		request := get(f.address, "/v1/tenants"+page[1], "Authorization: Bearer "+string(f.owner.Token))
		subjects = append(subjects, &subject{name: page[0], address: f.address, tls: f.rig.tls, requests: []string{request}, minSize: 100})
	}
	return append(subjects,
		f.calling("A call, among 1,000 secrets in use", f.anySecret[:min(1000, len(f.anySecret))]...), f.calling("A call, with all secrets in use", f.anySecret...))
}

func (r *rig) measureScale(ctx context.Context) error {
	small, err := r.fill(ctx, r.secrets/10)
	if err != nil {
		return err
	}
	large, err := r.fill(ctx, r.secrets)
	if err != nil {
		return err
	}
	heading(fmt.Sprintf("%d secrets against a tenth, 1 connection", r.secrets), "Request", "A tenth, µs", "All, µs", "Ratio")
	inLarge := large.subjects()
	for i, inSmall := range small.subjects() {
		medians, err := r.interleave(ctx, 1, microseconds, inSmall, inLarge[i])
		if err != nil {
			return err
		}
		row(inSmall.name, whole(medians[0]), whole(medians[1]), medians[1].over(medians[0]))
	}
	loaded := large.memory()
	if err := errors.Join(large.stop(), large.start(ctx)); err != nil {
		return err
	}
	fmt.Printf("\nResident: %s under that load, %s idle after a restart.\n", loaded, large.memory())
	return nil
}
