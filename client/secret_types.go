package client

import (
	"slices"
	"time"
)

// Tier is a secret's sensitivity. It decides how a use is audited, and only rises.
type Tier string

// The tiers, laxest first. TierUnspecified is accepted as TierStandard.
const (
	TierUnspecified Tier = "UNSPECIFIED"
	TierStandard    Tier = "STANDARD"
	TierPII         Tier = "PII"
	TierPHI         Tier = "PHI"
	TierFinancial   Tier = "FINANCIAL"
	TierRegulated   Tier = "REGULATED"
)

// Tiers lists the tiers, laxest first.
func Tiers() []Tier { return []Tier{TierStandard, TierPII, TierPHI, TierFinancial, TierRegulated} }

// Below reports whether t is laxer than other.
func (t Tier) Below(other Tier) bool { return slices.Index(Tiers(), t) < slices.Index(Tiers(), other) }

// Placement is where a placeholder stands.
type Placement string

// The placements that a secret can allow.
const (
	PlacementTemplate Placement = "template" // text that the operator wrote
	PlacementArgument Placement = "argument" // an argument of a tool that the operator defined
	PlacementHeader   Placement = "header"   // a header that the agent composed
	PlacementURL      Placement = "url"      // a URL that the agent composed
	PlacementBody     Placement = "body"     // a body, statement or command that the agent composed
	// PlacementCredential is the whole of a place that is meant for one: the header Authorization,
	// X-Api-Key or Api-Key, an argument in its tool's SecretArguments, or a file's password.
	PlacementCredential Placement = "credential"
)

// PinHeader is the placement for the whole of one header, whose name matches in any case.
func PinHeader(name string) Placement { return Placement("header:" + name) }

// PinQuery is the placement for the whole of one query parameter.
func PinQuery(name string) Placement { return Placement("query:" + name) }

// PinField is the placement for the whole of one top-level field of a form or a JSON body.
func PinField(name string) Placement { return Placement("field:" + name) }

// PinPath is the placement for the rest of the path's segment after start, as in /bot.
func PinPath(start string) Placement { return Placement("path:" + start) }

// PinMessage is the placement for the whole of one field, such as d.token, of a WebSocket's first JSON message.
func PinMessage(field string) Placement { return Placement("message:" + field) }

// PinIssue is the placement that lets an agent call an operation, such as CreateAccessKey, and keep the credential that it gives out.
func PinIssue(operation string) Placement { return Placement("issue:" + operation) }

// Placements lists every placement but the pins, which take a name.
func Placements() []Placement {
	return []Placement{PlacementTemplate, PlacementArgument, PlacementHeader, PlacementURL, PlacementBody, PlacementCredential}
}

// TightPlacements keep an agent from having a value stored or sent on as text.
func TightPlacements() []Placement { return []Placement{PlacementTemplate, PlacementCredential} }

// DefaultPlacements is what a secret allows unless it says otherwise. They are loose; prefer TightPlacements.
func DefaultPlacements() []Placement {
	return []Placement{PlacementTemplate, PlacementArgument, PlacementHeader}
}

// Secret is everything about a secret but its value.
type Secret struct {
	ID                  string      `json:"id"`
	Key                 string      `json:"key"`
	Description         string      `json:"description"`
	Sensitivity         Tier        `json:"sensitivity"`
	PublishedRevisionID string      `json:"publishedRevisionId"`
	PublishedVersion    int         `json:"publishedVersion"`
	Hosts               []string    `json:"hosts"`
	Placements          []Placement `json:"placements"`
	GrantCount          int         `json:"grantCount"`
	CreatedBy           string      `json:"createdBy"`
	CreatedAt           int64       `json:"createdAt"`
	ModifiedAt          int64       `json:"modifiedAt"`
	LastUsedAt          *int64      `json:"lastUsedAt"`
	DeletedAt           int64       `json:"deletedAt,omitzero"`
	// Service is the id of the secret's service, if it has one.
	Service string `json:"service,omitempty"`
	// StandIn is text in the credential's shape, which works as the placeholder does. A secret without a service has none.
	StandIn string `json:"standIn,omitempty"`
	// RotateAfterDays is how old the published value may get. At RotationDueAt the secret is reported as due, and goes on working.
	RotateAfterDays int   `json:"rotateAfterDays,omitzero"`
	RotationDueAt   int64 `json:"rotationDueAt,omitzero"`
	// Warnings are about the value or the placements that were just saved.
	Warnings []string `json:"warnings,omitempty"`
}

// RotationDue reports whether the published value is older than RotateAfterDays.
func (s Secret) RotationDue(now time.Time) bool {
	return s.RotationDueAt != 0 && s.RotationDueAt <= now.UnixMilli()
}

// NewSecret creates a secret. Set Value, or ValueBase64 for bytes that are not UTF-8.
type NewSecret struct {
	Key         string      `json:"key"`
	Value       Plaintext   `json:"value,omitempty"`
	ValueBase64 Plaintext   `json:"valueBase64,omitempty"`
	Description string      `json:"description,omitempty"`
	Sensitivity Tier        `json:"sensitivity,omitempty"`
	Note        string      `json:"note,omitempty"`
	Hosts       []string    `json:"hosts,omitzero"`
	Placements  []Placement `json:"placements,omitzero"`
	// Service supplies the Description, Sensitivity, Hosts and Placements that are left out.
	Service string `json:"service,omitempty"`
	// RotateAfterDays is how old a value may get before the secret is reported as due. With 0 it never is.
	RotateAfterDays int `json:"rotateAfterDays,omitzero"`
}

// SecretPatch changes a secret. A nil field is left alone; an empty Hosts clears the list.
type SecretPatch struct {
	Description *string     `json:"description,omitzero"`
	Sensitivity *Tier       `json:"sensitivity,omitzero"`
	Hosts       []string    `json:"hosts,omitzero"`
	Placements  []Placement `json:"placements,omitzero"`
	// Service is empty to have none. A secret without hosts takes the service's; its other limits stay.
	Service *string `json:"service,omitzero"`
	// RotateAfterDays is 0 for a secret that is never due.
	RotateAfterDays *int `json:"rotateAfterDays,omitzero"`
}

// NewRevision publishes a value. Set Value, or ValueBase64 for bytes that are not UTF-8.
type NewRevision struct {
	Value       Plaintext `json:"value,omitempty"`
	ValueBase64 Plaintext `json:"valueBase64,omitempty"`
	Note        string    `json:"note,omitempty"`
}

// Rollback publishes an earlier revision, named by its id or its version number.
type Rollback struct {
	RevisionID string `json:"revisionId"`
}

// Revision is one value that a secret has had, without the value.
type Revision struct {
	ID          string `json:"id"`
	SecretID    string `json:"secretId"`
	Version     int    `json:"version"`
	Sensitivity Tier   `json:"sensitivity"`
	Note        string `json:"note"`
	CreatedBy   string `json:"createdBy"`
	CreatedAt   int64  `json:"createdAt"`
	// Warnings are about the value that was just saved.
	Warnings []string `json:"warnings,omitempty"`
}

// Grant lets one agent use one secret.
type Grant struct {
	ID        string `json:"id"`
	AgentID   string `json:"agentId"`
	SecretID  string `json:"secretId"`
	CreatedBy string `json:"createdBy"`
	CreatedAt int64  `json:"createdAt"`
	// ExpiresAt is when it ends by itself, if it does.
	ExpiresAt int64 `json:"expiresAt,omitzero"`
}

// GrantTerms says how long a grant lasts. With neither field, a new grant has no end, and an existing one keeps its own.
type GrantTerms struct {
	// ExpiresAt is in Unix milliseconds, and in the future.
	ExpiresAt *int64 `json:"expiresAt,omitzero"`
	// Permanent takes a grant's end away.
	Permanent bool `json:"permanent,omitzero"`
}

// UsableSecret is a secret as an agent that may use it sees it.
type UsableSecret struct {
	Key         string      `json:"key"`
	Description string      `json:"description"`
	Hosts       []string    `json:"hosts"`
	Placements  []Placement `json:"placements"`
	Service     string      `json:"service,omitempty"`
	// StandIn is what the secret's variable holds under `sleight run`. If it is empty, the placeholder is.
	StandIn string `json:"standIn,omitempty"`
}
