package broker

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/url"

	"github.com/go-json-experiment/json"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/cache"
	"github.com/sleight-secrets/sleight/internal/placeholder"
	"github.com/sleight-secrets/sleight/internal/problem"
	"github.com/sleight-secrets/sleight/internal/secret"
	"github.com/sleight-secrets/sleight/internal/store"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// caches hold definitions and ciphertext, never plaintext.
type caches struct {
	agents  *cache.Cache[name, *client.Agent]
	tools   *cache.Cache[name, *loadedTool]
	secrets *cache.Cache[grantName, *loadedSecret]
	reaches *cache.Cache[name, *reach]
}

type name struct{ tenant, id string }

type grantName struct {
	agent name
	key   secret.Key
}

func newCaches() caches {
	return caches{
		agents:  cache.New[name, *client.Agent](4 << 20),
		tools:   cache.New[name, *loadedTool](12 << 20),
		secrets: cache.New[grantName, *loadedSecret](8 << 20),
		reaches: cache.New[name, *reach](8 << 20),
	}
}

// view is a tenant, as fresh as a stamp.
type view struct {
	broker *Broker
	tenant string
	stamp  int64
}

// agent is nil if there is none.
func (v view) agent(ctx context.Context, id string) (*client.Agent, error) {
	return v.broker.caches.agents.Get(name{v.tenant, id}, v.stamp, func() (*client.Agent, int, error) {
		agent, err := store.Agents().Get(ctx, v.broker.parts.DB.Reader, v.tenant, id)
		if err != nil {
			return nil, 0, unlessMissing(err)
		}
		data, err := json.Marshal(agent)
		return &agent, 256 + 2*len(data), err
	})
}

func unlessMissing(err error) error {
	if store.Missing(err) {
		return nil
	}
	return err
}

// loadedSecret is a secret as one agent finds it.
type loadedSecret struct {
	store.Published
	hosts secret.Hosts
}

// secret is nil if there is none.
func (v view) secret(ctx context.Context, agentID string, key secret.Key) (*loadedSecret, error) {
	return v.broker.caches.secrets.Get(grantName{name{v.tenant, agentID}, key}, v.stamp, func() (*loadedSecret, int, error) {
		published, err := v.broker.parts.DB.Published(ctx, v.tenant, string(key), agentID)
		if err != nil {
			return nil, 0, unlessMissing(err)
		}
		hosts, err := secret.ParseHosts(published.Secret.Hosts)
		size := 1200 + len(published.Sealed.Ciphertext) + len(published.Secret.Description) + 160*len(hosts)
		return &loadedSecret{Published: published, hosts: hosts}, size, err
	})
}

// loadedTool is a tool with its integration.
type loadedTool struct {
	definition client.Tool
	program    *tool.Program
	// credentials are the integration's literal ones, which go only to base.
	credentials []store.Sealed
	base        *pinnedURL
	// fingerprint changes with the tool and with its integration.
	fingerprint [sha256.Size]byte
}

// tool is nil if there is none.
func (v view) tool(ctx context.Context, id string) (*loadedTool, error) {
	return v.broker.caches.tools.Get(name{v.tenant, id}, v.stamp, func() (*loadedTool, int, error) {
		definition, err := store.Tools().Get(ctx, v.broker.parts.DB.Reader, v.tenant, id)
		if err != nil {
			return nil, 0, unlessMissing(err)
		}
		loaded, size, err := v.compile(ctx, definition)
		if problem.Is(err, client.CodeInvalidRequest) {
			err = problem.New(client.CodeToolUnavailable, "the tool's definition is not valid on this server; put it again: %s", problem.From(err).Detail)
		}
		return loaded, size, err
	})
}

func (v view) compile(ctx context.Context, definition client.Tool) (*loadedTool, int, error) {
	loaded, whole := &loadedTool{definition: definition}, tool.Definition{Tool: definition}
	if definition.Integration != "" {
		connected, err := v.broker.parts.DB.Connected(ctx, v.tenant, definition.Integration)
		if err != nil {
			return nil, 0, fmt.Errorf("read the integration of tool %s: %w", definition.ID, err)
		}
		whole.Bound, loaded.credentials = &connected.Integration, connected.Credentials
		if len(loaded.credentials) > 0 || pinsAccessToken(connected.Integration) {
			if loaded.base, err = pin(connected.Integration.BaseURL); err != nil {
				return nil, 0, err
			}
		}
	}
	var err error
	if loaded.program, err = v.broker.parts.Kinds.Compile(whole); err != nil {
		return nil, 0, problem.Invalid("%s", problem.From(err).Detail)
	}
	data, err := json.Marshal(whole, json.Deterministic(true))
	loaded.fingerprint = sha256.Sum256(data)
	size := 2048 + 4*len(data)
	for _, credential := range loaded.credentials {
		size += len(credential.Ciphertext)
	}
	return loaded, size, err
}

// pinnedURL is an integration's baseUrl, as the limit on its credentials.
type pinnedURL struct {
	scheme  string
	pattern secret.HostPattern
}

func pin(baseURL string) (*pinnedURL, error) {
	template, err := placeholder.Parse(baseURL).URL()
	if err != nil {
		return nil, err
	}
	u, err := template.Preview()
	if err != nil {
		return nil, err
	}
	return &pinnedURL{scheme: u.Scheme, pattern: secret.PatternUnder(u)}, nil
}

func (p *pinnedURL) covers(u *url.URL) bool { return u.Scheme == p.scheme && p.pattern.Covers(u) }
