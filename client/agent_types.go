package client

import (
	"encoding/json"
	"slices"
)

// AllTools in Agent.Tools lets the agent call every tool of its tenant.
const AllTools = "*"

// Agent is a caller of tools. Its id is the name that the operator gave it.
// The server sets the id and the times, so what was read can be put back.
type Agent struct {
	ID          string   `json:"id,omitempty"`
	Description string   `json:"description,omitempty"`
	Tools       []string `json:"tools" required:"false"`
	Steps       []Step   `json:"steps" required:"false"`
	// ProxyHosts, unless nil, lists the only hosts that the agent may reach
	// through the proxy beside those that its secrets name.
	ProxyHosts []string `json:"proxyHosts,omitzero"`
	CreatedAt  int64    `json:"createdAt,omitzero"`
	ModifiedAt int64    `json:"modifiedAt,omitzero"`
}

// MayCall reports whether the agent's list of tools covers tool.
func (a Agent) MayCall(tool string) bool {
	return slices.Contains(a.Tools, AllTools) || slices.Contains(a.Tools, tool)
}

// Step finds a step by id.
func (a Agent) Step(id string) (Step, bool) {
	for _, step := range a.Steps {
		if step.ID == id {
			return step, true
		}
	}
	return Step{}, false
}

// Step is one stage of an agent's work.
type Step struct {
	ID             string    `json:"id"`
	AllowedSecrets Allowlist `json:"allowedSecrets" required:"false"`
}

// Allowlist narrows an agent's grants for one step. The zero value, null in
// JSON, allows whatever is granted. It is no slice, so that "nothing" cannot
// turn into "everything" by way of nil.
type Allowlist struct {
	restricted bool
	keys       []string
}

// AllowOnly allows just the given keys. With none, nothing resolves.
func AllowOnly(keys ...string) Allowlist {
	return Allowlist{restricted: true, keys: append([]string{}, keys...)}
}

// Restricted is false for the allowlist that allows whatever is granted.
func (a Allowlist) Restricted() bool { return a.restricted }

// Keys lists the keys of a restricted allowlist.
func (a Allowlist) Keys() []string { return slices.Clone(a.keys) }

// Allows reports whether key passes. It must also be granted to resolve.
func (a Allowlist) Allows(key string) bool { return !a.restricted || slices.Contains(a.keys, key) }

// Equal reports whether both allowlists have the same state and keys.
func (a Allowlist) Equal(b Allowlist) bool {
	return a.restricted == b.restricted && slices.Equal(a.keys, b.keys)
}

// MarshalJSON writes null or an array.
func (a Allowlist) MarshalJSON() ([]byte, error) { return json.Marshal(a.keys) }

// UnmarshalJSON reads null or an array.
func (a *Allowlist) UnmarshalJSON(data []byte) error {
	var keys []string
	if err := json.Unmarshal(data, &keys); err != nil {
		return err
	}
	*a = Allowlist{restricted: keys != nil, keys: keys}
	return nil
}
