// Package resign finds the keys with whose stand-ins a proxied request was signed for AWS,
// and has it signed again once the broker has decrypted them.
package resign

import (
	"context"
	"slices"

	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/outbound/relay"
	"github.com/sleight-secrets/sleight/internal/text/awskeys"
	"github.com/sleight-secrets/sleight/internal/text/issued"
	"github.com/sleight-secrets/sleight/internal/text/sigv4"
	"github.com/sleight-secrets/sleight/internal/text/standin"
)

// maxForm is the longest body in which an operation's name is looked for.
const maxForm = 1 << 20

// Request is a proxied request that was signed with stand-ins for AWS keys.
type Request struct {
	Operations issued.Operations

	incoming *relay.Request
	claim    *sigv4.Claim
	// The keys are empty for an id or a token that the client has in the clear, and all are if temporary is set.
	keyID, secretKey, token secret.Key
	temporary               *policy.Issued
}

// Find returns nil for a request that has no AWS signature, or one by keys
// that are not Sleight's. It may wait for the body, and returns the scope as it is then.
func Find(ctx context.Context, policies *policy.Policy, s *policy.Scope, incoming *relay.Request, spool *relay.Spool) (*Request, *policy.Scope, error) {
	claim := incoming.Claim()
	if claim == nil {
		return nil, s, nil
	}
	standIns, err := s.StandIns(ctx)
	if err != nil {
		return nil, nil, err
	}
	reach, err := s.Reach(ctx)
	if err != nil {
		return nil, nil, err
	}
	a := &Request{incoming: incoming, claim: claim, keyID: relay.KeyOf(claim.KeyID, standIns)}
	set, role := awskeys.Split(string(a.keyID))
	temporary := sigv4.IsStandInID(claim.KeyID)
	switch {
	case role == awskeys.KeyID:
		a.secretKey = set.Key(awskeys.SecretKey)
	case temporary:
	// Any other secret in the id's place would be sent as text, so its placements decide.
	case a.keyID != "", claim.Fault != nil, len(reach.Signers) == 0:
		return nil, s, nil
	}
	if claim.Fault != nil {
		return nil, nil, claim.Fault
	}
	if s, err = holdBody(ctx, policies, s, incoming, claim, spool); err != nil {
		return nil, nil, err
	}
	if temporary {
		token, err := s.LoadIssued(ctx, claim.KeyID)
		if err != nil {
			return nil, nil, err
		}
		a.temporary = &token
	} else if a.findSecretKey(reach.Signers) {
		a.findToken(reach, standIns)
	} else {
		return nil, s, nil
	}
	if err := a.findOperations(ctx); err != nil {
		return nil, nil, err
	}
	return a, s, incoming.DropSignature(claim, standIns)
}

// holdBody waits for a body that must be hashed, or that names the operation.
func holdBody(ctx context.Context, policies *policy.Policy, s *policy.Scope, incoming *relay.Request, claim *sigv4.Claim, spool *relay.Spool) (*policy.Scope, error) {
	var err error
	switch {
	case claim.NeedsBody():
		err = incoming.HashBody(claim, spool)
	case issued.AWSNeedsBody(claim.Service):
		err = incoming.ReadAhead(spool, maxForm)
	default:
		return s, nil
	}
	if err != nil {
		return nil, err
	}
	return policies.Enter(ctx, s.Caller, "", "")
}

func (a *Request) findOperations(ctx context.Context) (err error) {
	if !issued.HasAWSOperations(a.claim.Service) {
		return nil
	}
	request := issued.Request{URL: a.incoming.URL, Header: a.incoming.AsSigned().Header}
	if issued.AWSNeedsBody(a.claim.Service) {
		held, whole := a.incoming.Held()
		if request.Body, err = budget.ReadAll(ctx, held, -1, maxForm+1); err != nil {
			return err
		}
		request.Unread = !whole || len(request.Body) > maxForm
	}
	a.Operations = request.AWSOperations(a.claim.Service, true)
	return nil
}

// findSecretKey verifies the signature. For a key id in the clear, only that tells which secret is meant, if any is.
func (a *Request) findSecretKey(granted []policy.Signer) bool {
	signers := slices.DeleteFunc(slices.Clone(granted), func(s policy.Signer) bool { return a.secretKey != "" && s.Key != a.secretKey })
	texts := make([]string, len(signers))
	for i, signer := range signers {
		texts[i] = signer.Text
	}
	if i := a.claim.Verify(a.incoming.AsSigned(), texts...); i >= 0 {
		a.secretKey = signers[i].Key
	}
	return a.secretKey != ""
}

// findToken also takes a granted token that the client left out, since the keys are void without it.
func (a *Request) findToken(reach *policy.Reach, standIns *standin.Index) {
	set, role := awskeys.Split(string(a.secretKey))
	if key := set.Key(awskeys.Token); role != "" && (reach.Granted(key) || relay.KeyOf(a.claim.Token, standIns) == key) {
		a.token = key
	}
}

// AddTo names the keys among a request's secrets.
func (a *Request) AddTo(r *policy.Request) error {
	if a.temporary != nil {
		r.AddIssued(*a.temporary)
	}
	for _, key := range []secret.Key{a.keyID, a.secretKey, a.token} {
		if key == "" {
			continue
		}
		if err := r.Add(policy.SigningUse(key)); err != nil {
			return err
		}
	}
	return nil
}
