package client

// DefaultTenant is created with the database, and cannot be deleted.
const DefaultTenant = "default"

// Tenant is a space of its own for secrets, agents, tools and audit events.
// Its id is the name that the owner gave it.
type Tenant struct {
	ID        string `json:"id"`
	CreatedAt int64  `json:"createdAt,omitzero"`
}

// Role is what a token may do.
type Role string

// The roles.
const (
	RoleOwner    Role = "owner"    // the whole instance
	RoleAdmin    Role = "admin"    // manages one tenant
	RoleViewer   Role = "viewer"   // reads one tenant
	RoleApprover Role = "approver" // a viewer who may also decide approvals
	RoleAgent    Role = "agent"    // calls its tools, and mints step tokens for itself
	RoleStep     Role = "step"     // an agent token pinned to one step
)

// Token describes a bearer token. Only the answer that creates it has Token set.
type Token struct {
	ID        string    `json:"id"`
	Token     Plaintext `json:"token,omitempty"`
	Tenant    string    `json:"tenant,omitempty"`
	Name      string    `json:"name"`
	Role      Role      `json:"role"`
	AgentID   string    `json:"agentId,omitempty"`
	Step      string    `json:"step,omitempty"`
	CreatedBy string    `json:"createdBy"`
	CreatedAt int64     `json:"createdAt"`
	ExpiresAt int64     `json:"expiresAt,omitzero"`
}

// NewToken creates an admin, approver or viewer token. Without TTLSeconds it does not expire.
type NewToken struct {
	Name       string `json:"name"`
	Role       Role   `json:"role"`
	TTLSeconds *int64 `json:"ttlSeconds,omitzero"`
}

// NewAgentToken creates an agent token, or with Step a step token.
type NewAgentToken struct {
	Name       string `json:"name,omitempty"`
	Step       string `json:"step,omitempty"`
	TTLSeconds *int64 `json:"ttlSeconds,omitzero"`
}

// Renewal makes a token expire TTLSeconds from now.
type Renewal struct {
	TTLSeconds int64 `json:"ttlSeconds"`
	// Revive also renews an agent or step token that has expired and is still listed. A revoked token never is.
	Revive bool `json:"revive,omitzero"`
}
