package broker

import (
	"context"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/secret"
)

// The CLI's list flags replace a whole list, so each fix repeats what is there and adds to it.

func (e *explainer) fixAllowlist() string {
	steps := slices.Clone(e.agent.Steps)
	if _, ok := e.agent.Step(e.Step); !ok {
		steps = append(steps, client.Step{ID: e.Step})
	}
	words := []string{"agent", "put", e.agent.ID}
	for _, step := range steps {
		if step.ID == e.Step {
			step.AllowedSecrets = client.AllowOnly(append(step.AllowedSecrets.Keys(), e.Key)...)
		}
		text := step.ID
		if step.AllowedSecrets.Restricted() {
			text += "=" + strings.Join(step.AllowedSecrets.Keys(), ",")
		}
		words = append(words, "--step", text)
	}
	return e.command(words...)
}

func (e *explainer) fixHosts() string {
	added := e.destination.url.Host
	if hosts, err := secret.ParseHosts([]string{added}); err == nil && checkDestination(hosts, e.destination) == ReasonTLSRequired {
		added = "http://" + added
	}
	words := []string{"secret", "update", e.Key}
	for _, host := range append(slices.Clone(e.loaded.Secret.Hosts), added) {
		if strings.ContainsAny(host, `,"`) { // the flag is read as CSV
			host = `"` + strings.ReplaceAll(host, `"`, `""`) + `"`
		}
		words = append(words, "--host", host)
	}
	return e.command(words...)
}

func (e *explainer) fixPlacements() string {
	var names []string
	for _, placement := range e.loaded.Secret.Placements {
		names = append(names, string(placement))
	}
	return e.command("secret", "update", e.Key, "--placement", strings.Join(append(names, string(e.Placement)), ","))
}

func (e *explainer) fixEgress(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", e.destination.url.Hostname())
	if err != nil || len(addrs) == 0 {
		return "sleight serve --allow-private CIDR"
	}
	addr := addrs[0].Unmap()
	return "sleight serve --allow-private " + netip.PrefixFrom(addr, addr.BitLen()).String()
}

var needsNoQuotes = regexp.MustCompile(`^[A-Za-z0-9_.,:/=-]+$`)

// command is a sleight command for this tenant, quoted for a POSIX shell.
func (e *explainer) command(words ...string) string {
	if e.tenant != client.DefaultTenant {
		words = append(words, "--tenant", e.tenant)
	}
	for i, word := range words {
		if !needsNoQuotes.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return "sleight " + strings.Join(words, " ")
}
