package doctor

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/base/shell"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// route is what a tool's definition says of where its calls go.
type route struct {
	// destination is Open if only a call knows its host.
	destination policy.Destination
	// anyPath is set if only a call knows its path.
	anyPath bool
	process bool
}

func routeOf(def tool.Definition, program *tool.Program) route {
	base := ""
	if def.Bound != nil {
		base = def.Bound.BaseURL
	}
	switch {
	case def.API != nil:
		return routeTo(base, def.API.URL)
	case def.SQL != nil:
		return routeTo("", def.SQL.URL)
	case def.NoSQL != nil:
		return routeTo("", def.NoSQL.URL)
	case def.Messaging != nil:
		return routeTo("", def.Messaging.URL)
	case def.Code != nil:
		return route{process: true, destination: policy.Destination{Open: def.Code.Network}}
	case def.MCP != nil && len(def.MCP.Command) > 0:
		return route{process: true, destination: policy.Destination{Open: def.MCP.Network}}
	case def.MCP != nil:
		return routeTo(base, def.MCP.URL)
	case def.Predefined != nil && def.Predefined.Name == "slack_post_message":
		return routeTo(cmp.Or(base, "https://slack.com/api"), "/chat.postMessage")
	case program.UsesIntegration: // the agent composes the request
		r := routeTo("", base)
		r.destination.AgentPicked, r.anyPath = true, true
		return r
	}
	return route{}
}

// routeTo takes a URL's template, which is absolute or under base.
func routeTo(base, template string) route {
	unknown := route{destination: policy.Destination{Open: true}}
	if base == "" || strings.HasPrefix(template, "http://") || strings.HasPrefix(template, "https://") {
		base, template = template, ""
	}
	start, rest := placeholder.Parse(base), placeholder.Parse(template)
	u, err := start.URL()
	switch {
	case err != nil || u.AgentPicked:
		return unknown
	case u.Hidden != "":
		return route{destination: policy.Destination{Hidden: u.Hidden}}
	}
	u = u.Join(rest)
	preview, err := u.Preview()
	if err != nil {
		return unknown
	}
	inPath := func(part placeholder.Part) bool { return part.Kind == placeholder.Param && u.InPath(part.Text) }
	return route{destination: policy.Destination{URL: preview}, anyPath: slices.ContainsFunc(slices.Concat(start, rest), inPath)}
}

// refusal is why no call along the route could carry a secret with these hosts.
func (r route) refusal(patterns []string) policy.Reason {
	if r.anyPath {
		patterns = withoutPaths(patterns)
	}
	hosts, _ := secret.ParseHosts(patterns) // they were checked when they were saved
	return policy.CheckDestination(hosts, r.destination)
}

func withoutPaths(patterns []string) []string {
	bare := make([]string, len(patterns))
	for i, pattern := range patterns {
		rest := strings.TrimPrefix(strings.TrimPrefix(pattern, "http://"), "https://")
		host, _, _ := strings.Cut(rest, "/")
		bare[i] = pattern[:len(pattern)-len(rest)] + host
	}
	return bare
}

// checkLimits checks that a secret's placements and hosts allow a tool that names it.
func (e *examination) checkLimits(toolID string, s *client.Secret, issuer *tool.Issuer, r route) {
	add := func(f client.Finding) {
		f.Secret = s.Key
		e.addForTool(toolID, f)
	}
	if !slices.Contains(s.Placements, client.PlacementTemplate) {
		add(broken(client.FindingPlacement, e.command("secret", "update", s.Key, "--add-placement", "template"),
			"cannot use %s, whose placements leave out template", s.Key))
	}
	var routes []route
	if issuer != nil && slices.Contains(issuer.Keys, secret.Key(s.Key)) {
		routes = append(routes, route{destination: policy.Destination{URL: issuer.URL}})
	}
	if issuer == nil || !slices.Contains(issuer.Exclusive, secret.Key(s.Key)) {
		routes = append(routes, r)
	}
	for _, r := range routes {
		if reason := r.refusal(s.Hosts); reason != "" {
			add(e.refusedDestination(toolID, s, r, reason))
		}
	}
}

func (e *examination) refusedDestination(toolID string, s *client.Secret, r route, reason policy.Reason) client.Finding {
	const code = client.FindingDestination
	fix := e.addHosts(s.Key, r.destination)
	switch {
	case reason == policy.ReasonHostsRequired:
		return broken(code, fix, "cannot use %s, which has no hosts: the agent or a script has a say in where the call goes", s.Key)
	case reason == policy.ReasonTLSRequired:
		return broken(code, fix, "cannot send %s to %s without TLS; prefer https to allowing cleartext", s.Key, r.destination.URL.Host)
	case reason == policy.ReasonHost:
		return broken(code, fix, "cannot send %s to %s: it goes only to %s", s.Key, r.destination.URL.Host, few(s.Hosts))
	case r.process:
		return broken(code, e.command("tool", "update", toolID, "--network"), "cannot use %s, which goes only to %s, because the tool has no network", s.Key, few(s.Hosts))
	}
	return broken(code, e.command("secret", "update", s.Key, "--host", ""), "cannot use %s: a tool with no destination takes only secrets without hosts", s.Key)
}

// addHosts is the command that lets a secret go to a destination.
func (t *tenant) addHosts(key string, d policy.Destination) string {
	words := []string{"secret", "update", key}
	if d.URL == nil {
		return t.command(append(words, "--add-host", "<host>")...)
	}
	for _, server := range secret.Servers(d.URL) {
		host := server.Host
		hosts, err := secret.ParseHosts([]string{host})
		switch {
		case err != nil || hosts[0].HasWildcard():
			host = "<host>"
		case d.AgentPicked && !hosts.CoversSafely(server):
			host = "http://" + host
		}
		words = append(words, "--add-host", host)
	}
	return t.command(words...)
}

func (e *examination) checkAddress(ctx context.Context, toolID string, r route) {
	if r.destination.URL == nil {
		return
	}
	for _, server := range secret.Servers(r.destination.URL) {
		if address, barred := e.barred(ctx, server); barred {
			e.addForTool(toolID, broken(client.FindingPrivateAddress, allowPrivate(address),
				"cannot reach %s, a loopback or private address, until the server is started with a flag that allows it", server.Host))
		}
	}
}

// barred reports whether the server may not reach u, if that can be told without DNS. The address is for --allow-private.
func (d *Doctor) barred(ctx context.Context, u *url.URL) (address string, barred bool) {
	host := u.Hostname()
	if host == "localhost" {
		host = "127.0.0.1"
	}
	addr, err := netip.ParseAddr(host)
	if err != nil || d.parts.Guard.Precheck(ctx, u) == nil {
		return "", false
	}
	if port := secret.Port(u); port != "" {
		return net.JoinHostPort(addr.String(), port), true
	}
	return netip.PrefixFrom(addr, addr.BitLen()).String(), true
}

func allowPrivate(address string) string {
	return shell.Sleight(client.DefaultTenant, "serve", "--allow-private", address)
}
