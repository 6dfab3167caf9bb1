package catalog

import (
	"context"
	"maps"
	"slices"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/state/audit"
	"github.com/sleight-secrets/sleight/internal/state/store"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
	"github.com/sleight-secrets/sleight/internal/tool/httpcall"
)

func integrationHeader(i *client.Integration) header {
	return header{&i.ID, &i.Description, &i.CreatedAt, &i.ModifiedAt}
}

// prepareIntegration moves literal credentials out of the definition, and seals them.
func (c *Catalog) prepareIntegration(ctx context.Context, change *audit.Change, integration, old *client.Integration) (bool, error) {
	literals, err := takeCredentials(integration, old)
	if err != nil {
		return false, err
	}
	var templates tool.Templates
	if httpcall.NewService(integration, &templates); templates.Err != nil {
		return false, templates.Err
	}
	if templates.Issuer == nil {
		if err := change.DeleteSealed(ctx, store.IssuedTokens(change.Caller.Tenant, integration.ID)); err != nil {
			return false, err
		}
	}
	ref := store.Ref{Tenant: change.Caller.Tenant, Purpose: store.PurposeIntegration, Owner: integration.ID}
	if old != nil {
		for _, ref.Name = range old.Credentials {
			if slices.Contains(integration.Credentials, ref.Name) {
				continue
			}
			if err := change.DeleteSealed(ctx, ref); err != nil {
				return false, err
			}
		}
	}
	for name, value := range literals {
		ref.Name = name
		if err := c.keys.Put(ctx, change.Tx, ref, value); err != nil {
			return false, err
		}
	}
	// A literal is never compared with the stored one: that would let its writer test guesses.
	return len(literals) > 0, nil
}

// takeCredentials empties the fields that hold a literal, and returns those. It
// lists them in Credentials, with the stored ones that were left out and still apply.
func takeCredentials(integration, old *client.Integration) (map[string]secret.Value, error) {
	integration.Credentials = nil
	if integration.Auth == nil {
		return nil, nil
	}
	integration.Auth = new(*integration.Auth)
	var stored []string
	if old != nil && old.Auth != nil && old.Auth.Type == integration.Auth.Type {
		stored = old.Credentials
	}
	fields, err := credentialFields(integration.Auth, stored)
	if err != nil {
		return nil, err
	}
	literals := map[string]secret.Value{}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		switch text := string(*fields[name]); {
		case text == "" && !slices.Contains(stored, name), placeholder.Parse(text).Has(placeholder.Secret):
			continue
		case text == "" && (old.BaseURL != integration.BaseURL || old.Auth.TokenURL != integration.Auth.TokenURL):
			return nil, problem.Invalid("auth.%s: a stored credential goes only to the URL that it was entered for; enter it again with the new URL", name)
		case len(text) > secret.MaxValueSize:
			return nil, problem.Invalid("auth.%s: it may have at most 64 KiB", name)
		case text != "":
			if err := tool.CheckLiteral(text); err != nil {
				return nil, problem.In("auth."+name, err)
			}
			literals[name], *fields[name] = secret.NewValue(text), ""
		}
		integration.Credentials = append(integration.Credentials, name)
	}
	return literals, nil
}

// credentialFields is the fields of auth's type that are confidential.
func credentialFields(auth *client.Auth, stored []string) (map[string]*client.Plaintext, error) {
	all := map[string]*client.Plaintext{
		"token": &auth.Token, "value": &auth.Value, "username": &auth.Username, "password": &auth.Password,
		"clientSecret": &auth.ClientSecret, "refreshToken": &auth.RefreshToken,
		"secretAccessKey": &auth.SecretAccessKey, "sessionToken": &auth.SessionToken,
		"serviceAccountKey": &auth.ServiceAccountKey, "privateKey": &auth.PrivateKey,
	}
	own, known := map[client.AuthType][]string{
		client.AuthBearer:    {"token"},
		client.AuthAPIKey:    {"value"},
		client.AuthBasic:     {"username", "password"},
		client.AuthOAuth2:    {"clientSecret", "refreshToken"},
		client.AuthAWSSigV4:  {"secretAccessKey", "sessionToken"},
		client.AuthGoogle:    {"serviceAccountKey"},
		client.AuthGitHubApp: {"privateKey"},
	}[auth.Type]
	if !known {
		return nil, problem.Invalid("auth.type is one of bearer, apiKey, basic, oauth2, awsSigV4, google and githubApp")
	}
	for name, field := range all {
		if slices.Contains(own, name) {
			continue
		}
		// It would be stored in the clear.
		if *field != "" {
			return nil, problem.Invalid("auth.%s is no field of the type %s; leave it out", name, auth.Type)
		}
		delete(all, name)
	}
	// Beside a password, a user name is no secret. Alone it is an API key, and one that is stored stays until it is replaced.
	hasPassword := auth.Password != "" || slices.Contains(stored, "password")
	keepsUsername := auth.Username == "" && slices.Contains(stored, "username")
	if hasPassword && !keepsUsername {
		delete(all, "username")
	}
	return all, nil
}

func releaseIntegration(ctx context.Context, change *audit.Change, id string) error {
	tools, err := boundTools(ctx, change, id)
	if err != nil {
		return err
	}
	if len(tools) > 0 {
		return problem.New(client.CodeConflict, "the tool %s binds to this integration (%d in all); change or delete those first", tools[0].ID, len(tools))
	}
	if err := change.DeleteSealed(ctx, store.IssuedTokens(change.Caller.Tenant, id)); err != nil {
		return err
	}
	return change.DeleteSealed(ctx, store.Ref{Tenant: change.Caller.Tenant, Purpose: store.PurposeIntegration, Owner: id})
}
