package dashboard

import (
	"cmp"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
)

func tierMeaning(tier client.Tier) string {
	return map[client.Tier]string{
		client.TierStandard:  "Ordinary API keys. Uses are audited in the background.",
		client.TierPII:       "Access to personal data. Each use is audited before the call.",
		client.TierPHI:       "Health data. No call is made unless its audit event is stored.",
		client.TierFinancial: "Moves money. No call is made unless its audit event is stored.",
		client.TierRegulated: "Government or critical systems. No call is made unless its audit event is stored.",
	}[tier]
}

func tierOptions() []option { return tiersAbove("") }

func tiersAbove(current client.Tier) []option {
	var options []option
	for _, tier := range client.Tiers() {
		if current.Below(tier) {
			options = append(options, option{Value: string(tier), Label: string(tier), Hint: tierMeaning(tier)})
		}
	}
	return options
}

func placementOptions() []option {
	return []option{
		{string(client.PlacementTemplate), "Template", "In a tool or an integration that an operator wrote."},
		{string(client.PlacementCredential), "Credential", "Alone in a place that is meant for one: Authorization, X-Api-Key, Api-Key, a tool's secret argument or a file's password."},
		{string(client.PlacementArgument), "Argument", "Loose. In any argument of a tool, which may store it or show it."},
		{string(client.PlacementHeader), "Header", "Loose. In almost any header of a request that the agent composes."},
		{string(client.PlacementURL), "URL", "Loose. Anywhere in the URL of such a request. Receivers often log URLs."},
		{string(client.PlacementBody), "Body", "Loose. Anywhere in its body, or in the agent's own SQL."},
	}
}

func ruleActionOptions() []option {
	return []option{
		{string(client.RuleDeny), "Deny", "The call is refused, and the agent is told which rule did it."},
		{string(client.RuleAsk), "Ask", "The call waits until a person approves it."},
		{string(client.RuleLog), "Log", "The call goes on, and its audit event names the rule. Use it to try a rule out."},
	}
}

// lifetimeOptions are a token's, in seconds.
func lifetimeOptions() []option {
	return []option{
		{Value: "3600", Label: "In 1 hour"}, {Value: "86400", Label: "In 1 day"}, {Value: "2592000", Label: "In 30 days"},
		{Value: "7776000", Label: "In 90 days"}, {Value: "31536000", Label: "In 1 year"}, {Value: "never", Label: "Never"},
	}
}

// reasonText says in plain words why a call was refused. Any other reason stands as it is.
func reasonText(reason string) string {
	return cmp.Or(map[string]string{
		string(policy.ReasonUnknownStep):     "The agent has no such step",
		string(policy.ReasonOtherStep):       "The token is pinned to another step",
		string(policy.ReasonToolNotAllowed):  "The agent may not call this tool",
		string(policy.ReasonUnknownSecret):   "No secret has this key",
		string(policy.ReasonNotGranted):      "Not granted to the agent",
		string(policy.ReasonGrantExpired):    "The grant has expired",
		string(policy.ReasonNotAllowlisted):  "Not in the step's allowlist",
		string(policy.ReasonPlacement):       "The placeholder may not stand there",
		string(policy.ReasonUnlisted):        "Not one of the tool's secret arguments",
		string(policy.ReasonHost):            "Not one of the secret's hosts",
		string(policy.ReasonHostsRequired):   "The agent picked the host, and the secret lists none",
		string(policy.ReasonTLSRequired):     "The destination does not use TLS",
		string(policy.ReasonNoDestination):   "The secret has hosts, and the tool no destination",
		string(policy.ReasonOutsideBase):     "Outside the integration's base URL",
		string(policy.ReasonNotFillable):     "This kind of body is never filled",
		string(policy.ReasonNotInProxyHosts): "Not one of the agent's proxy hosts",
		string(policy.ReasonNoSessions):      "The secret is not the URL of a database or mail service",
		string(policy.ReasonTokenEnded):      "The issued token has ended",
		string(policy.ReasonClaims):          "The JWT has claims that Sleight does not sign",
		string(policy.ReasonTierRaised):      "The secret's tier was raised during the call",
		string(client.CodeRuleDenied):        "A rule denies it",
		string(client.CodeApprovalPending):   "It waits for a person's approval",
		string(client.CodeApprovalDenied):    "It was not approved",
		string(client.CodeApprovalUsed):      "Another copy of the call used the approval",
		string(client.CodeEgressDenied):      "A private address that the server may not reach",
		string(client.CodeDestinationDenied): "The destination is not allowed",
		string(client.CodePlacementDenied):   "The placeholder may not stand there",
		string(client.CodeAuditUnavailable):  "The audit event could not be stored",
		string(client.CodeKeyUnavailable):    "The encryption key was unavailable",
		string(client.CodeUnfitValue):        "The value cannot stand there",
	}[reason], reason)
}

// actionOptions includes the chosen action, even if it is not a known one.
func actionOptions(chosen string) []option {
	actions := []string{
		client.ActionSecretUse, client.ActionSecretUnfilled, "tool.call", "proxy.request", "proxy.tunnel",
		"secret.create", "secret.publish", "secret.rollback", "secret.update", "secret.grant", "secret.revoke",
		"secret.delete", "secret.restore", "secret.purge", "agent.put", "agent.delete", "tool.put", "tool.delete", "integration.put",
		"integration.delete", "service.put", "service.delete", "token.create", "token.renew", "token.revoke", "session.link", "session.start", "session.end",
		"rule.put", "rule.delete", client.ActionApprovalRequest, client.ActionApprovalApprove, client.ActionApprovalDeny, client.ActionApprovalUse, client.ActionApprovalEnd,
		"webhook.put", "webhook.test", "webhook.delete", "key.rotate", "key.destroy", "key.rotate-master", "tenant.create", "tenant.delete",
		"audit.prune", "backup.restore",
	}
	if chosen != "" && !slices.Contains(actions, chosen) {
		actions = append(actions, chosen)
	}
	return optionsOf(actions, func(action string) string { return action })
}
