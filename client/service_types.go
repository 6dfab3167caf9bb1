package client

// Service is what Sleight knows about one kind of credential.
type Service struct {
	ID   string `json:"id"`
	Name string `json:"name"`

	// Variables are the names that hold the credential. The first is the usual one.
	Variables []string `json:"variables"`
	// Prefixes are starts of a value that give the service away under any name.
	Prefixes []string `json:"prefixes"`
	// Schemes are those of its connection strings, which name their own host.
	Schemes []string `json:"schemes,omitempty"`
	// PublicVariables hold what goes with the credential and is no secret, such as an account's id.
	PublicVariables []string `json:"publicVariables,omitempty"`

	// Hosts is empty if each customer has a host of their own.
	Hosts []string `json:"hosts"`
	// HostVariables hold the customer's own URL or host, which then takes the place of Hosts.
	HostVariables []string `json:"hostVariables,omitempty"`
	// HostTemplates are the hosts when such a variable holds a bare name, which stands for {name}.
	HostTemplates []string    `json:"hostTemplates,omitempty"`
	Placements    []Placement `json:"placements"`
	Sensitivity   Tier        `json:"sensitivity"`

	// Shape is what follows the prefix, for stand-ins: text, and runs such as {hex:32}.
	Shape string `json:"shape,omitempty"`
	// Forms are the kinds of value that differ from the rest. Their prefixes need not be among Prefixes.
	Forms []ServiceForm `json:"forms,omitempty"`

	// Reads are the requests that only read although their method does not say so, each as "METHOD /path".
	// In a path, * is one segment and ** any number.
	Reads []string `json:"reads,omitempty"`
	// GraphQL has the paths at which a request only reads if it is a query.
	GraphQL []string `json:"graphql,omitempty"`
	// GetMayWrite is set if a GET can change something, so that only Reads are known to read.
	GetMayWrite bool `json:"getMayWrite,omitzero"`

	// ToolsOnly is set if the credential works only in tools, as a MongoDB or AMQP login does.
	// It gets no stand-in, and a program under `sleight run` cannot use it.
	ToolsOnly bool `json:"toolsOnly,omitzero"`
	// BuiltIn is set by the server on a service that comes with Sleight.
	BuiltIn bool `json:"builtIn,omitzero"`
}

// ServiceForm is the values of a service that have one prefix. What it sets takes the place of the service's own.
type ServiceForm struct {
	Prefix string `json:"prefix"`
	// Variables suggest the form for a secret that gets its service later, when its value cannot be read.
	Variables   []string    `json:"variables,omitempty"`
	Shape       string      `json:"shape,omitempty"`
	Sensitivity Tier        `json:"sensitivity,omitempty"`
	Placements  []Placement `json:"placements,omitempty"`
	// Public is set if such a value is no secret, as a publishable key is not.
	Public bool `json:"public,omitzero"`
}
