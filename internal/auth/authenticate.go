// Package auth issues bearer tokens, and turns one into an access.Caller.
package auth

import (
	"context"
	"crypto/sha256"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/access"
	"github.com/sleight-secrets/sleight/internal/audit"
	"github.com/sleight-secrets/sleight/internal/cache"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/rule"
	"github.com/sleight-secrets/sleight/internal/store"
)

// TokenPrefix starts every token, so that scanners and people can tell one.
const TokenPrefix = "slt_"

// proofLifetime is how long after authentication a call may begin without a second look.
const proofLifetime = 20 * time.Millisecond

// Auth is the tokens of all tenants.
type Auth struct {
	db     *store.DB
	log    *audit.Log
	tokens *cache.Cache[tokenKey, client.Token]
}

type tokenKey struct {
	tenant string
	hash   [sha256.Size]byte
}

// New makes an Auth.
func New(db *store.DB, log *audit.Log) *Auth {
	return &Auth{db: db, log: log, tokens: cache.New[tokenKey, client.Token](4 << 20)}
}

// hashToken needs no salt or stretching: a token has 256 random bits.
func hashToken(text client.Plaintext) [sha256.Size]byte { return sha256.Sum256([]byte(text)) }

// Authenticate checks that a token is good, and may act on a tenant. With an
// empty tenant it acts on its own, which for the owner is access.Instance.
func (a *Auth) Authenticate(ctx context.Context, tenant string, token client.Plaintext, requestID string) (access.Caller, error) {
	if token == "" {
		return access.Caller{}, problem.New(client.CodeUnauthenticated, "the request has no token; send it as Authorization: Bearer TOKEN")
	}
	if !strings.HasPrefix(string(token), TokenPrefix) {
		return access.Caller{}, problem.New(client.CodeUnauthenticated, "that is not a Sleight token; they start with %s", TokenPrefix)
	}
	return a.Confirm(ctx, access.Caller{Tenant: tenant, RequestID: requestID, Proof: access.Proof{TokenHash: hashToken(token)}})
}

// Fresh is Confirm for a caller who may have been kept waiting, as by a slow request body.
func (a *Auth) Fresh(ctx context.Context, caller access.Caller) (access.Caller, error) {
	if time.Since(caller.Proof.At) < proofLifetime {
		return caller, nil
	}
	return a.Confirm(ctx, caller)
}

// Confirm checks a caller's token again, as of now.
func (a *Auth) Confirm(ctx context.Context, caller access.Caller) (access.Caller, error) {
	caller.Proof.At = time.Now()
	known := rule.IsID(caller.Tenant) || caller.Tenant == access.Instance
	if known {
		stamp, err := a.db.Stamp(ctx, caller.Tenant)
		if err != nil {
			return access.Caller{}, err
		}
		caller.Proof.Stamp = int64(stamp)
	}
	token, err := a.lookUp(ctx, caller)
	if err != nil {
		return access.Caller{}, err
	}
	caller.Token = token
	switch {
	case caller.Tenant == token.Tenant:
		return caller, nil
	case caller.Tenant == "":
		caller.Tenant = token.Tenant
		return a.Confirm(ctx, caller)
	case token.Role != client.RoleOwner:
		return access.Caller{}, problem.New(client.CodeForbidden, "this token belongs to the tenant %s; name that tenant, or use another token", token.Tenant)
	case known:
		if _, err := a.db.Tenant(ctx, caller.Tenant); !store.Missing(err) {
			return caller, err
		}
	}
	return access.Caller{}, problem.New(client.CodeNotFound, "there is no such tenant; list them with `sleight tenant list`")
}

func (a *Auth) lookUp(ctx context.Context, caller access.Caller) (client.Token, error) {
	key := tokenKey{caller.Tenant, caller.Proof.TokenHash}
	token, err := a.tokens.Get(key, caller.Proof.Stamp, func() (client.Token, int, error) {
		hash := key.hash
		row, err := a.db.TokenByHash(ctx, hash[:])
		// A stamp covers only its own tenant's tokens, and the owner's can be reissued by another process.
		if row.Tenant != key.tenant || row.Role == client.RoleOwner {
			return row.Token, 0, err
		}
		return row.Token, 512, err
	})
	switch {
	case store.Missing(err):
		return token, problem.New(client.CodeUnauthenticated, "the token is unknown or has been revoked; get a new one")
	case err == nil && expired(token, caller.Proof.At.UnixMilli()):
		return token, problem.New(client.CodeUnauthenticated, "the token has expired; get a new one")
	}
	return token, err
}

func expired(token client.Token, now int64) bool {
	return token.ExpiresAt != 0 && token.ExpiresAt <= now
}
