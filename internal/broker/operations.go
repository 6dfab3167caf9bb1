package broker

import (
	"fmt"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/broker/intake"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/text/issued"
	"github.com/sleight-secrets/sleight/internal/text/place"
	"github.com/sleight-secrets/sleight/internal/text/signingkey"
	"github.com/sleight-secrets/sleight/internal/text/sigv4"
)

// checkProxiedOperations refuses a request for a credential that the agent would get as it is.
func (p *pass) checkProxiedOperations(r *intake.Request) error {
	if r.AWS != nil {
		if err := p.allow(r.AWS.Operations); err != nil {
			return err
		}
	}
	if !p.usesGoogleKey() {
		return nil
	}
	return p.allow(r.Asked().GoogleOperations(r.Incoming.URL.Hostname()))
}

// checkToolOperations is the same for a tool, in whose result no AWS keys are swapped.
func (p *pass) checkToolOperations(host string, request issued.Request) error {
	if claim := sigv4.Parse(request.Header, ""); claim != nil {
		if err := p.allow(request.AWSOperations(claim.Service, false)); err != nil {
			return err
		}
	}
	if !p.usesGoogleKey() {
		return nil
	}
	return p.allow(request.GoogleOperations(host))
}

// usesGoogleKey also asks the integration, whose key may be a literal one or have no service.
func (p *pass) usesGoogleKey() bool {
	issuer := p.Issuer()
	return (issuer != nil && issuer.ForGoogle) || slices.ContainsFunc(p.Secrets, func(s *policy.Secret) bool { return s.Secret.Service == signingkey.Google })
}

// allow asks every secret, or one that allows an operation could be sent along with one that does not.
func (p *pass) allow(operations issued.Operations) error {
	for _, name := range operations.Names {
		if p.Tool != nil && len(p.Tool.Credentials) > 0 {
			return operationRefusal(name, operations.Doubt, "define an api tool with a fixed URL for it")
		}
		for _, s := range p.Secrets {
			if !place.AllowsIssue(s.Secret.Placements, name) {
				return operationRefusal(name, operations.Doubt, fmt.Sprintf("add the placement %s to %s, and to any other secret of the call", client.PinIssue(name), s.Secret.Key))
			}
		}
	}
	return nil
}

func operationRefusal(name, doubt, fix string) error {
	if doubt != "" {
		name = "the request could be for " + name + ", since " + doubt + ". That"
	}
	return problem.New(client.CodePlacementDenied,
		"%s would give the agent a credential that Sleight cannot replace with a stand-in; to allow it, have an operator %s", name, fix)
}
