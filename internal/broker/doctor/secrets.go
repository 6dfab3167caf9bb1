package doctor

import (
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/shell"
	"github.com/sleight-secrets/sleight/internal/text/connstr"
	"github.com/sleight-secrets/sleight/internal/text/place"
	"github.com/sleight-secrets/sleight/internal/text/service"
	"github.com/sleight-secrets/sleight/internal/text/triage"
)

// nature is what a secret is, as far as its key tells.
type nature struct {
	kind triage.Kind
	// service is the id of one that knows the secret's hosts.
	service string
}

func natureOf(services []client.Service, key string) nature {
	verdict := triage.ByName(services, key)
	if verdict.Kind == triage.Credential && len(verdict.Hosts) > 0 {
		return nature{verdict.Kind, verdict.Service.ID}
	}
	return nature{kind: verdict.Kind}
}

// nature caches what the built-in services make of a key, since that takes far longer than all other checks of a secret.
func (d *Doctor) nature(t *tenant, s *client.Secret) nature {
	if _, own := service.Find(t.services, s.Service); own {
		return natureByService(t.services, s)
	} else if s.Service != "" {
		return natureByService(service.BuiltIn(), s)
	}
	if _, found := service.Recognize(t.services, s.Key, "", nil); found {
		return natureOf(t.services, s.Key)
	}
	n, _ := d.natures.Get(s.Key, 0, func() (nature, int, error) { return natureOf(mayName(s.Key), s.Key), 128 + len(s.Key), nil })
	return n
}

// mayName is a quick first cut of the built-in services: those with a variable that the key contains.
func mayName(key string) []client.Service {
	key = strings.ToUpper(strings.ReplaceAll(key, "-", "_"))
	within := func(variable string) bool { return strings.Contains(key, strings.ToUpper(variable)) }
	return slices.DeleteFunc(service.BuiltIn(), func(s client.Service) bool {
		return !slices.ContainsFunc(s.Variables, within) && !slices.ContainsFunc(s.PublicVariables, within)
	})
}

func natureByService(services []client.Service, s *client.Secret) nature {
	if found, _ := service.Find(services, s.Service); found.ToolsOnly || service.HasSessions(found) && s.StandIn == "" {
		return nature{kind: triage.Unsupported}
	}
	return nature{kind: triage.Credential}
}

// lacksURL reports whether a database or mail secret holds something that opens no session, such as a bare password.
func lacksURL(s *client.Secret) bool {
	return s.StandIn == "" && connstr.IsCarried(s.Service)
}

func (e *examination) checkSecrets() {
	intakes := e.intakesByAgent()
	for _, key := range sortedKeys(e.secrets) {
		s, best := e.secrets[key], inNoArgument
		for _, agent := range e.holders[key] {
			best = max(best, intakes[agent])
		}
		add := func(f client.Finding) {
			f.Secret, f.Agents = key, e.holders[key]
			e.add(f)
		}
		if f, found := e.unusable(s, best); found {
			add(f)
			if f.Code != client.FindingNoHosts {
				continue // it should not be a secret at all, so it needs no tightening
			}
		}
		if loose := place.Loose(s.Placements); len(loose) > 0 {
			add(warning(client.FindingLoose, e.tighten(s), "secret %s is loose (%s): an agent can have its value stored or sent on as text", key, place.Join(loose, ", ")))
		}
	}
}

// tighten keeps the placement that a tool needs, so that the fixes work in any order.
func (e *examination) tighten(s *client.Secret) string {
	tight := place.Tightened(s.Placements)
	if e.named[s.Key] && !slices.Contains(tight, client.PlacementTemplate) {
		tight = slices.Insert(tight, 0, client.PlacementTemplate)
	}
	return e.command("secret", "update", s.Key, "--placement", place.Join(tight, ","))
}

// intakesByAgent is the highest intake among each agent's tools.
func (e *examination) intakesByAgent() map[string]intake {
	for id := range e.tools {
		e.intakes[client.AllTools] = max(e.intakes[client.AllTools], e.intakes[id])
	}
	best := map[string]intake{}
	for id, agent := range e.agents {
		for _, tool := range agent.Tools {
			best[id] = max(best[id], e.intakes[tool])
		}
	}
	return best
}

// unusable reports a secret that no tool names or could take as an argument, and that
// would not work under `sleight run` either. Way is the best intake among its agents' tools.
func (e *examination) unusable(s *client.Secret, way intake) (client.Finding, bool) {
	if e.named[s.Key] || (s.Service != "" && len(s.Hosts) > 0 && !lacksURL(s)) {
		return client.Finding{}, false
	}
	n := e.nature(e.tenant, s)
	f := underRun(e.id, s, n)
	var (
		granted      = len(e.holders[s.Key]) > 0
		noHosts      = f.Code == client.FindingNoHosts
		unknownKey   = n.service == ""
		asArgument   = slices.Contains(s.Placements, client.PlacementArgument)
		fitsArgument = way > inNoArgument && asArgument
		// fitsSecretArgument is an argument that is meant for a secret, such as a file's password.
		fitsSecretArgument = way == asCredential && (asArgument || slices.Contains(s.Placements, client.PlacementCredential))
	)
	switch {
	case f.Code == "", noHosts && !granted:
		return f, false
	case fitsSecretArgument && unknownKey && f.Code != client.FindingSetting, noHosts && fitsArgument && !reachesProxy(s):
		return f, false // it is most likely meant for that tool
	case !granted, noHosts && fitsArgument && unknownKey, f.Code == client.FindingOwnKey && len(s.Hosts) > 0:
		f.Severity = client.SeverityWarning
	}
	if noHosts {
		f.Detail += ", and no tool names it"
	}
	if f.Fix == "" {
		f.Detail, f.Fix = f.Detail+"; define one that does, or take the grant away", e.revokeAll(s.Key)
	}
	return f, true
}

func (t *tenant) revokeAll(key string) string {
	var commands []string
	for _, agent := range t.holders[key] {
		commands = append(commands, t.command("secret", "revoke", key, agent))
	}
	return strings.Join(commands, " && ")
}

// reachesProxy reports whether a secret may stand anywhere in a request that a program makes.
func reachesProxy(s *client.Secret) bool {
	return slices.ContainsFunc(s.Placements, func(p client.Placement) bool { return p != client.PlacementTemplate && p != client.PlacementArgument })
}

// UnderRun says why a secret would not work for a program under `sleight run`, and what mends that. It is empty if it would.
func UnderRun(tenant string, s client.Secret) (why, fix string) {
	n := natureByService(service.BuiltIn(), &s)
	if s.Service == "" {
		n = natureOf(service.BuiltIn(), s.Key)
	}
	if f := underRun(tenant, &s, n); f.Code != "" {
		return f.Detail, f.Fix
	}
	if !reachesProxy(&s) {
		return "its placements allow it only in a tool, so the proxy refuses it under `sleight run`", shell.Sleight(tenant, "secret", "update", s.Key, "--add-placement", "credential")
	}
	return "", ""
}

// underRun is the zero Finding if nothing is in the way.
func underRun(tenant string, s *client.Secret, n nature) client.Finding {
	switch remove := shell.Sleight(tenant, "secret", "delete", s.Key); {
	case n.kind == triage.Config, n.kind == triage.Public && len(s.Hosts) == 0:
		return broken(client.FindingSetting, remove, "secret %s looks like a setting: a program needs its real value, which `sleight run` never gives; "+
			"keep it in the program's own environment", s.Key)
	case n.kind == triage.Own:
		return broken(client.FindingOwnKey, remove, "secret %s looks like a key that a program uses itself, to sign or encrypt: it needs the real value, "+
			"which `sleight run` never gives; keep it in the program's own environment", s.Key)
	case len(s.Hosts) > 0 && !lacksURL(s), connstr.IsStandIn(s.StandIn):
		return client.Finding{}
	case n.kind == triage.Unsupported:
		return broken(client.FindingNoHosts, "", "secret %s is a login that, as it is stored, works only in a tool; under `sleight run` it needs the service and the whole URL that `sleight init` or `sleight add` would store", s.Key)
	}
	return broken(client.FindingNoHosts, giveHosts(tenant, s, n), "secret %s has no hosts, so it cannot pass the proxy under `sleight run`", s.Key)
}

// giveHosts is the command that lets a secret without hosts through the proxy.
func giveHosts(tenant string, s *client.Secret, n nature) string {
	words := []string{"secret", "update", s.Key, "--add-host", "<host>"}
	if n.service != "" {
		words = []string{"secret", "update", s.Key, "--service", n.service}
	}
	if !reachesProxy(s) {
		words = append(words, "--add-placement", string(client.PlacementCredential))
	}
	return shell.Sleight(tenant, words...)
}
