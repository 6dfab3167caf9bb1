package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sleight-secrets/sleight/client"
)

const (
	busySecrets = 50
	minSecrets  = 3000
	amongFew    = "A call, among 1,000 secrets in use"
)

// filled is a server with many tenants, secrets and events, all made through its API.
type filled struct {
	*sleight
	// anySecret has a call for each secret, in random order.
	anySecret []string
	// busyCall uses busySecrets of the default tenant, and so makes that many events.
	busyCall string
}

// fill puts half of the secrets in the default tenant, so that its lists grow too, and spreads the rest.
func (r *rig) fill(ctx context.Context, secrets int, postgres bool) (f *filled, err error) {
	databaseURL := ""
	if postgres {
		if databaseURL, err = r.newDatabase(ctx); err != nil {
			return nil, err
		}
	}
	s, err := r.startSleight(ctx, databaseURL)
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
	// Creating, granting and calling each secret makes three tenths of the events. A few busy secrets make the rest.
	if err := sendEach(ctx, f.calling("filling", f.anySecret...)); err != nil {
		return nil, err
	}
	if err := sendEach(ctx, f.calling("filling", slices.Repeat([]string{f.busyCall}, 7*secrets/busySecrets)...)); err != nil {
		return nil, err
	}
	// This waits for the queued events, and builds the search index.
	if err := sendEach(ctx, f.reading("filling", "/default/secrets?search=KEY")); err != nil {
		return nil, err
	}
	return f, analyze(ctx, databaseURL)
}

// sendEach sends each request once, so that both sizes get the same mix of events.
func sendEach(ctx context.Context, s *subject) error {
	conn, err := s.dial()
	if err != nil {
		return err
	}
	defer conn.Close()
	for _, request := range s.requests {
		if err := cmp.Or(ctx.Err(), conn.exchange(s, request)); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	return nil
}

// analyze does at once what PostgreSQL's autovacuum would do in the middle of the measuring.
func analyze(ctx context.Context, databaseURL string) error {
	if databaseURL == "" {
		return nil
	}
	conn, err := pgx.Connect(ctx, databaseURL)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, "VACUUM ANALYZE")
	return errors.Join(err, conn.Close(ctx))
}

func numberedKey(i int) string { return fmt.Sprintf("KEY_%06d", i) }

func (f *filled) fillTenant(ctx context.Context, c *client.Client, secrets int) error {
	busy := f.tool("busy", "{{secret."+numberedKey(0)+"}}")
	for i := 1; i < busySecrets; i++ {
		busy.API.Headers[fmt.Sprint("X-Key-", i)] = "{{secret." + numberedKey(i) + "}}"
	}
	_, applyErr := c.Apply(ctx, client.Manifest{Tools: []client.Tool{f.tool("any", "{{key}}"), busy}, Agents: []client.Agent{{ID: "many", Tools: []string{client.AllTools}}}})
	token, tokenErr := c.CreateAgentToken(ctx, "many", client.NewAgentToken{})
	if err := errors.Join(applyErr, tokenErr); err != nil {
		return err
	}
	if c == f.owner {
		f.busyCall = f.callRequest(c.Tenant, string(token.Token), "busy", `{"arguments":{}}`)
	}
	var grants []client.ManifestGrant
	for i := range secrets {
		key := numberedKey(i)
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

func (f *filled) reading(name, path string) *subject {
	request := get(f.address, "/v1/tenants"+path, "Authorization: Bearer "+string(f.owner.Token))
	return &subject{name: name, address: f.address, tls: f.rig.tls, requests: []string{request}, minSize: 100}
}

// subjects puts the lists first, since the calls add events.
func (f *filled) subjects() []*subject {
	var subjects []*subject
	for _, page := range [][2]string{
		{"A page of tenants", fmt.Sprint("?pageSize=", min(50, f.rig.secrets/1000))}, // as many as the smaller size has
		{"A page of secrets", "/default/secrets?pageSize=50"},
		{"A page of secrets of one tier", "/default/secrets?pageSize=50&sensitivity=FINANCIAL"},
		{"A search for one secret", "/default/secrets?pageSize=50&search=KEY_000123"},
		{"A page of events", "/default/audit?pageSize=50"},
		{"A page of one secret's events", "/default/audit?pageSize=2&secret=KEY_000123"},
		{"A page of one agent's grant events", "/default/audit?pageSize=50&agent=many&action=secret.grant"},
	} {
		subjects = append(subjects, f.reading(page[0], page[1]))
	}
	return append(subjects,
		f.calling("A call with a secret that was not used lately", f.anySecret...), f.calling(amongFew, f.anySecret[:min(1000, len(f.anySecret))]...))
}

func (r *rig) measureScale(ctx context.Context) error {
	if r.secrets < minSecrets {
		return fmt.Errorf("-secrets must be at least %d, so that both sizes have what the pages ask for", minSecrets)
	}
	// One connection gives a steady median in far less time than a rate takes.
	defer func(given time.Duration) { r.duration = given }(r.duration)
	r.duration /= 20
	if err := errors.Join(r.compareSizes(ctx, "SQLite", false), r.stopServers()); err != nil || r.postgres == "" {
		return err
	}
	return r.compareSizes(ctx, "PostgreSQL", true)
}

func (r *rig) compareSizes(ctx context.Context, database string, postgres bool) error {
	small, err := r.fill(ctx, r.secrets/10, postgres)
	if err != nil {
		return err
	}
	large, err := r.fill(ctx, r.secrets, postgres)
	if err != nil {
		return err
	}
	heading(fmt.Sprintf("%d secrets against a tenth, %s, 1 connection", r.secrets, database), "Request", "A tenth, µs", "All, µs", "Ratio", "Ratio of Sleight's CPU")
	inLarge := large.subjects()
	for i, inSmall := range small.subjects() {
		if inSmall.name == amongFew { // the rounds are too short to come back to a secret
			if err := errors.Join(sendEach(ctx, inSmall), sendEach(ctx, inLarge[i])); err != nil {
				return err
			}
		}
		smallCPU, largeCPU := small.cpuTime(), large.cpuTime()
		medians, err := r.interleave(ctx, 1, microseconds, inSmall, inLarge[i])
		if err != nil {
			return err
		}
		smallCPU, largeCPU = (small.cpuTime()-smallCPU)/float64(inSmall.sent), (large.cpuTime()-largeCPU)/float64(inLarge[i].sent)
		row(inSmall.name, whole(medians[0]), whole(medians[1]), medians[1].over(medians[0]), fmt.Sprintf("%.2f", largeCPU/smallCPU))
	}
	loaded := large.memory()
	if err := errors.Join(large.stop(), large.start(ctx)); err != nil {
		return err
	}
	fmt.Printf("\nResident: %s under that load, %s idle after a restart.\n", loaded, large.memory())
	return nil
}

// cpuTime is the nanoseconds for which the server's threads have run. Only Linux tells; elsewhere it is 0.
func (f *filled) cpuTime() (total float64) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", f.process.Process.Pid)) // the pattern is well formed
	for _, thread := range threads {
		var ran float64
		stats, _ := os.ReadFile(thread) // a thread that has ended adds nothing
		_, _ = fmt.Sscan(string(stats), &ran)
		total += ran
	}
	return total
}
