package broker

import (
	"cmp"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/placeholder"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// issuer is the token endpoint of the call's integration, or nil.
func (r request) issuer() *tool.Issuer {
	if r.tool == nil {
		return nil
	}
	return r.tool.program.Issuer
}

// pinsAccessToken reports whether a call outside the baseUrl can be refused before
// decryption. Where a secret is part of the baseUrl, the authenticator refuses it.
func pinsAccessToken(integration client.Integration) bool {
	return integration.Auth != nil && integration.Auth.Type == client.AuthOAuth2 && !placeholder.Parse(integration.BaseURL).Has(placeholder.Secret)
}

// checkHosts checks a secret against each place that the call sends it to.
func (r request) checkHosts(s *loadedSecret) Reason {
	key := secret.Key(s.Secret.Key)
	var atIssuer Reason
	if issuer := r.issuer(); issuer != nil && slices.Contains(issuer.Keys, key) {
		atIssuer = checkDestination(s.hosts, destination{url: issuer.URL})
	}
	if r.onlyToIssuer(key) {
		return atIssuer
	}
	return cmp.Or(atIssuer, checkDestination(s.hosts, r.destination))
}

// onlyToIssuer reports whether nothing but the integration's auth names the secret.
func (r request) onlyToIssuer(key secret.Key) bool {
	inArgument := func(u use) bool { return u.key == key && u.placement != client.PlacementTemplate }
	issuer := r.issuer()
	return issuer != nil && slices.Contains(issuer.Exclusive, key) && !slices.ContainsFunc(r.uses, inArgument)
}

// sentSecrets are those that go to the call's own destination.
func (p *pass) sentSecrets() []*loadedSecret {
	if p.issuer() == nil {
		return p.secrets
	}
	return slices.DeleteFunc(slices.Clone(p.secrets), func(s *loadedSecret) bool { return p.onlyToIssuer(secret.Key(s.Secret.Key)) })
}

// tokens is the call's tool.Tokens, or nil.
func (p *pass) tokens() tool.Tokens {
	issuer := p.issuer()
	if issuer == nil {
		return nil
	}
	return &keeper{view: p.view, integration: p.tool.definition.Integration, network: &network{guard: p.broker.parts.Guard, origin: issuer.URL}}
}
