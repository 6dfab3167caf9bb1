package cli

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
)

const (
	defaultKeptTTL = 15 * time.Minute
	// maxRenewalPause is how often the clock is looked at, and so how soon a token works again after sleep.
	maxRenewalPause = time.Second
)

// identity is who `run` and `mcp` act as.
type identity struct {
	agent, step *string
	ttl         *time.Duration
}

func addIdentityFlags(cmd *cobra.Command) identity {
	agent, step := addAgentFlags(cmd, "act as this `AGENT`; its own token need not name it", "act in this `STEP`, under its allowlist")
	ttl := cmd.Flags().Duration("ttl", defaultKeptTTL, "how long the short-lived token lasts once nothing renews it")
	return identity{agent: agent, step: step, ttl: ttl}
}

// identify checks wanted against the session's token, and completes both from it.
func (s *session) identify(ctx context.Context, cmd *cobra.Command, wanted identity) (client.Token, error) {
	if *wanted.ttl < time.Second {
		return client.Token{}, usagef("--ttl is at least 1s")
	}
	self, err := s.Self(ctx)
	switch {
	case err != nil:
		return self, err
	case self.AgentID == "" && *wanted.agent == "":
		return self, usagef("this token has the role %s: pass --agent AGENT, or set SLEIGHT_TOKEN to an agent's", self.Role)
	case self.AgentID != "" && cmp.Or(*wanted.agent, self.AgentID) != self.AgentID:
		return self, usagef("this token, or the enclosing 'sleight run', belongs to the agent %s; leave --agent out", self.AgentID)
	case self.Step != "" && cmp.Or(*wanted.step, self.Step) != self.Step:
		return self, usagef("this token is pinned to the step %s; leave --step out", self.Step)
	}
	*wanted.agent = cmp.Or(*wanted.agent, self.AgentID)
	s.Tenant = cmp.Or(setting(cmd, "tenant"), self.Tenant, s.Tenant)
	return self, nil
}

// keptToken is an agent's token for as long as a command runs.
type keptToken struct {
	session *session
	agent   string
	request client.NewAgentToken
	ttl     time.Duration
	// release ends the renewals, and revokes a borrowed token.
	release func()

	mu    sync.Mutex
	token client.Token
	// renewed is by the wall clock, which goes on while the machine sleeps. It is zero once renewals are over.
	renewed time.Time
	// lapsed is set if the token has expired, and the server is too old to revive it.
	lapsed bool
}

// ownToken is the session's own token, which is neither renewed nor revoked.
func ownToken(s *session) *keptToken {
	return &keptToken{token: client.Token{Token: s.Token}, release: func() {}}
}

// borrowToken makes a short-lived token, and renews it until release.
func borrowToken(ctx context.Context, s *session, name string, wanted identity) (*keptToken, error) {
	ttl := wanted.ttl.Truncate(time.Second)
	k := &keptToken{session: s, agent: *wanted.agent, ttl: ttl}
	k.request = client.NewAgentToken{Name: name, Step: *wanted.step, TTLSeconds: new(int64(ttl / time.Second))}
	if err := k.mint(ctx); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var renewals sync.WaitGroup
	renewals.Go(func() {
		for ticks := time.Tick(min(ttl/6, maxRenewalPause)); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
				k.keepAlive(ctx)
			}
		}
	})
	k.release = func() {
		stop()
		renewals.Wait()
		k.revoke()
	}
	return k, nil
}

func (k *keptToken) mint(ctx context.Context) error {
	asked := time.Now().Round(0)
	token, err := k.session.CreateAgentToken(ctx, k.agent, k.request)
	if err == nil {
		k.token, k.renewed, k.lapsed = token, asked, false
	}
	return err
}

// current does not wait for the next renewal if the token has expired, as while the machine slept.
func (k *keptToken) current(ctx context.Context) (client.Plaintext, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	err := k.renewIfOlder(ctx, k.ttl)
	if k.lapsed {
		err = k.mint(ctx)
	}
	return k.token.Token, err
}

func (k *keptToken) keepAlive(ctx context.Context) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.lapsed {
		_ = k.renewIfOlder(ctx, k.ttl/4) // the next tick tries again
	}
}

// renewIfOlder needs k.mu. It revives an expired token rather than replace it, because a running
// command cannot be given another. A revoked token stays dead: the server no longer has it.
func (k *keptToken) renewIfOlder(ctx context.Context, age time.Duration) error {
	asked := time.Now().Round(0)
	if k.renewed.IsZero() || asked.Sub(k.renewed) < age {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, revokeTimeout)
	defer cancel()
	renewal := client.Renewal{TTLSeconds: *k.request.TTLSeconds}
	_, err := k.session.RenewToken(ctx, k.token.ID, renewal)
	// Only now, since an older server refuses the field.
	if renewal.Revive = problem.Is(err, client.CodeConflict); renewal.Revive {
		_, err = k.session.RenewToken(ctx, k.token.ID, renewal)
	}
	switch {
	case err == nil:
		k.renewed = asked
	case renewal.Revive && problem.Is(err, client.CodeInvalidRequest):
		k.lapsed = true
		k.session.warn("the agent's token expired during sleep or an outage, and this server cannot revive it; upgrade the server, or use a longer --ttl")
	case problem.Is(err, client.CodeNotFound):
		k.renewed = time.Time{}
		k.session.warn("the agent's token was revoked, or had been expired for over a day; start the command again to get a new one")
	case problem.Is(err, client.CodeForbidden), problem.Is(err, client.CodeUnauthenticated):
		k.renewed = time.Time{}
		k.session.warn(fmt.Sprintf("the agent's token can no longer be renewed, because your own was refused: %v", err))
	default:
		return err
	}
	return nil
}

func (k *keptToken) revoke() {
	k.mu.Lock()
	id := k.token.ID
	k.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), revokeTimeout)
	defer cancel()
	if err := k.session.RevokeToken(ctx, id); err != nil && !problem.Is(err, client.CodeNotFound) {
		k.session.warn(fmt.Sprintf("the token %s was not revoked, and expires within %s: %v", id, k.ttl, err))
	}
}
