// Package catalog keeps agents, tools, integrations and rules.
package catalog

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/manage/services"
	"github.com/sleight-secrets/sleight/internal/state/audit"
	"github.com/sleight-secrets/sleight/internal/state/keyring"
	"github.com/sleight-secrets/sleight/internal/state/store"
	"github.com/sleight-secrets/sleight/internal/tool"
)

const (
	maxDescriptionSize = 32 << 10
	maxListLength      = 10_000
)

// Catalog is the definitions of all tenants.
type Catalog struct {
	Agents       Shelf[client.Agent]
	Tools        Shelf[client.Tool]
	Integrations Shelf[client.Integration]
	Rules        Shelf[client.Rule]
	Services     *services.Manager

	db    *store.DB
	keys  *keyring.Keyring
	log   *audit.Log
	kinds tool.Kinds
}

// New makes a Catalog.
func New(db *store.DB, keys *keyring.Keyring, log *audit.Log, kinds tool.Kinds) *Catalog {
	c := &Catalog{Services: services.New(db, log), db: db, keys: keys, log: log, kinds: kinds}
	c.Agents = Shelf[client.Agent]{catalog: c, noun: "agent", table: store.Agents(), header: agentHeader, prepare: prepareAgent, release: releaseAgent}
	c.Tools = Shelf[client.Tool]{
		catalog: c, noun: "tool", table: store.Tools(), header: toolHeader,
		prepare: c.prepareTool, warn: c.warnOfUnusedArguments, release: releaseTool,
	}
	c.Integrations = Shelf[client.Integration]{
		catalog: c, noun: "integration", table: store.Integrations(), header: integrationHeader,
		prepare: c.prepareIntegration, verify: c.verifyBoundTools, release: releaseIntegration,
	}
	c.Rules = Shelf[client.Rule]{catalog: c, noun: "rule", table: store.Rules(), header: ruleHeader, prepare: prepareRule}
	return c
}

// Shelf is one kind of definition.
type Shelf[T any] struct {
	catalog *Catalog
	noun    string
	table   store.Table[T]
	header  func(*T) header
	// prepare checks a definition and brings it into its stored form. Old is nil for a new one. It reports
	// whether it stored a credential, which is a change even if the definition reads as before.
	prepare func(ctx context.Context, change *audit.Change, definition, old *T) (bool, error)
	// verify, if set, checks after a Put that the definitions which depend on this one are still valid.
	verify func(ctx context.Context, change *audit.Change, id string) error
	// warn, if set, says what is odd about a definition that was put.
	warn func(ctx context.Context, change *audit.Change, definition T) string
	// release, if set, removes what belonged to a deleted definition. Its error undoes the delete.
	release func(ctx context.Context, change *audit.Change, id string) error
}

// header is the fields that all definitions share.
type header struct {
	id, description       *string
	createdAt, modifiedAt *int64
}

// List lists the definitions by id.
func (s Shelf[T]) List(ctx context.Context, caller access.Caller, page paging.Request) (paging.Page[T], error) {
	if err := caller.Require(access.View()); err != nil {
		return paging.Page[T]{}, err
	}
	return s.table.List(ctx, s.catalog.db.Reader, caller.Tenant, page)
}

// Get reads a definition.
func (s Shelf[T]) Get(ctx context.Context, caller access.Caller, id string) (T, error) {
	var definition T
	err := caller.Require(access.View())
	if err == nil {
		definition, err = s.table.Get(ctx, s.catalog.db.Reader, caller.Tenant, id)
	}
	if store.Missing(err) {
		err = s.notFound()
	}
	return definition, err
}

func (s Shelf[T]) notFound() error {
	return problem.New(client.CodeNotFound, "there is no such %s; list them with `sleight %[1]s list`", s.noun)
}

// Delete removes a definition.
func (s Shelf[T]) Delete(ctx context.Context, caller access.Caller, id string) error {
	return s.catalog.log.Change(ctx, caller, access.Manage(), func(ctx context.Context, change *audit.Change) error {
		if deleted, err := s.table.Delete(ctx, change.Tx, caller.Tenant, id); err != nil {
			return err
		} else if !deleted {
			return s.notFound()
		}
		change.Record(s.event("delete", id))
		if s.release == nil {
			return nil
		}
		return s.release(ctx, change, id)
	})
}

func (s Shelf[T]) event(verb, id string) client.Event {
	event := client.Event{Action: s.noun + "." + verb}
	switch s.noun {
	case "agent":
		event.AgentID = id
	case "tool":
		event.ToolID = id
	default:
		event.Target = id
	}
	return event
}

func sameJSON[T any](a, b T) bool {
	first, errA := json.Marshal(a)
	second, errB := json.Marshal(b)
	return errA == nil && errB == nil && bytes.Equal(first, second)
}
