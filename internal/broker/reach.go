package broker

import (
	"context"
	"net/url"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/secret"
)

// ReasonNotInProxyHosts refuses a proxied destination that no secret of the agent names.
const ReasonNotInProxyHosts Reason = "not_in_proxy_hosts"

// reach is where an agent may go through the proxy.
type reach struct {
	// named is the hosts of all its secrets.
	named secret.Hosts
	// others is its proxyHosts, which count only if limited is set.
	others  secret.Hosts
	limited bool
	// inBodies has the hosts of each of its secrets that may stand in a body.
	inBodies map[secret.Key]secret.Hosts
}

func (s *scope) reach(ctx context.Context) (*reach, error) {
	return s.broker.caches.reaches.Get(name{s.tenant, s.agent.ID}, s.stamp, func() (*reach, int, error) {
		granted, err := s.broker.parts.DB.GrantedSecrets(ctx, s.tenant, s.agent.ID)
		if err != nil {
			return nil, 0, err
		}
		r := &reach{limited: s.agent.ProxyHosts != nil, inBodies: map[secret.Key]secret.Hosts{}}
		if r.others, err = secret.ParseHosts(s.agent.ProxyHosts); err != nil {
			return nil, 0, err
		}
		seen := map[secret.HostPattern]bool{}
		for _, each := range granted {
			hosts, err := secret.ParseHosts(each.Hosts)
			if err != nil {
				return nil, 0, err
			}
			for _, pattern := range hosts {
				if !seen[pattern] {
					seen[pattern], r.named = true, append(r.named, pattern)
				}
			}
			if len(hosts) > 0 && slices.Contains(each.Placements, client.PlacementBody) {
				r.inBodies[secret.Key(each.Key)] = hosts
			}
		}
		return r, 256 + 160*(len(r.named)+len(r.others)+2*len(r.inBodies)), nil
	})
}

func (r *reach) names(u *url.URL) bool { return r.named.CoversAddress(u.Hostname(), secret.Port(u)) }

func (r *reach) allowsRequest(u *url.URL) bool { return !r.limited || r.names(u) || r.others.Covers(u) }

// allowsTunnel ignores a pattern that has a path, since nobody sees the paths in a tunnel.
func (r *reach) allowsTunnel(u *url.URL) bool {
	covers := func(p secret.HostPattern) bool { return !p.HasPath() && p.CoversAddress(u.Hostname(), u.Port()) }
	return !r.limited || r.names(u) || slices.ContainsFunc(r.others, covers)
}

// bodyKeys lists the secrets that would resolve in a body sent to u.
func (s *scope) bodyKeys(ctx context.Context, u *url.URL) ([]secret.Key, error) {
	r, err := s.reach(ctx)
	if err != nil {
		return nil, err
	}
	var keys []secret.Key
	for key, hosts := range r.inBodies {
		if s.allowlist.Allows(string(key)) && hosts.CoversSafely(u) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// admitBare checks and audits proxied traffic that uses no secret.
func (s *scope) admitBare(ctx context.Context, action string, u *url.URL, allowed bool) error {
	outcome, reason := client.OutcomeAllowed, Reason("")
	var err error
	if !allowed {
		outcome, reason = client.OutcomeDenied, ReasonNotInProxyHosts
		err = problem.New(client.CodeDestinationDenied,
			"agent %s may reach only its secrets' hosts and its proxyHosts; have an operator add this host to its proxyHosts", s.agent.ID)
	} else if err = s.broker.parts.Guard.Precheck(ctx, u.Hostname()); err != nil {
		outcome, reason = client.OutcomeDenied, Reason(problem.From(err).Code)
	}
	event := s.event(action, outcome, reason)
	event.Destination = destination{url: u}.String()
	s.broker.parts.Audit.Enqueue(s.tenant, []client.Event{event})
	return err
}
