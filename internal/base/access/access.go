// Package access says who is asking, and what each role may do.
package access

import (
	"slices"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
)

// Instance stands in for a tenant where a request is about the whole server. It
// holds the owner's token and an audit chain of its own. No tenant can have this id.
const Instance = "_instance"

// Caller is an authenticated token, acting on one tenant in one request.
type Caller struct {
	// Tenant is the tenant that the request acts on, and that the token may act on.
	Tenant string
	// Token describes the token, without its text.
	Token     client.Token
	RequestID string
	// Proof lets a long request check its token again, and tells the broker which cache entries hold.
	Proof Proof
}

// Proof is when a token was last seen to be good.
type Proof struct {
	TokenHash [32]byte
	// Stamp is the tenant's store.Stamp, which was read no earlier than At.
	Stamp int64
	At    time.Time
}

// System is the server itself, or whoever holds the master key, acting on a tenant.
func System(tenant string) Caller {
	return Caller{Tenant: tenant, Token: client.Token{Role: client.RoleOwner, Name: "system"}}
}

// Actor names the caller in audit events and createdBy fields.
func (c Caller) Actor() string {
	switch {
	case c.Token.Role == client.RoleOwner:
		return c.Token.Name
	case c.Token.AgentID != "":
		return string(c.Token.Role) + ":" + c.Token.AgentID
	default:
		return string(c.Token.Role) + ":" + c.Token.Name
	}
}

// Holder is whose share of the server the caller's requests count against.
func (c Caller) Holder() budget.Holder {
	return budget.Holder{Tenant: c.Tenant, Agent: c.Token.AgentID}
}

// Permission is the roles that may do something.
type Permission []client.Role

// Own is managing the instance: its tenants and its keys.
func Own() Permission { return Permission{client.RoleOwner} }

// Manage is changing a tenant.
func Manage() Permission { return Permission{client.RoleOwner, client.RoleAdmin} }

// View is reading a tenant's definitions and audit events.
func View() Permission { return append(Manage(), client.RoleViewer, client.RoleApprover) }

// Decide is answering an approval, which no agent may.
func Decide() Permission { return append(Manage(), client.RoleApprover) }

// Call is calling tools.
func Call() Permission { return Permission{client.RoleAgent, client.RoleStep} }

// Mint is making an agent's tokens.
func Mint() Permission { return append(Manage(), client.RoleAgent) }

// Any is every role.
func Any() Permission { return append(View(), Call()...) }

// May reports whether the caller has a permission.
func (c Caller) May(permission Permission) bool { return slices.Contains(permission, c.Token.Role) }

// Require fails unless the caller has a permission.
func (c Caller) Require(permission Permission) error {
	if c.May(permission) {
		return nil
	}
	return problem.New(client.CodeForbidden, "this token's role is %s; use a token with the role %s", string(c.Token.Role), permission.String())
}

// RequireAgent fails if the caller is an agent other than the given one.
func (c Caller) RequireAgent(agentID string) error {
	if c.May(View()) || (c.May(Call()) && c.Token.AgentID == agentID) {
		return nil
	}
	return problem.New(client.CodeForbidden, "this token belongs to another agent; use that agent's own token")
}

func (p Permission) String() string {
	names := make([]string, len(p))
	for i, role := range p {
		names[i] = string(role)
	}
	return strings.Join(names, " or ")
}
