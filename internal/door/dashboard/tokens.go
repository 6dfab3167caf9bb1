package dashboard

import (
	"net/url"
	"strconv"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
)

// defaultLifetime is 90 days, one of lifetimeOptions.
const defaultLifetime = "7776000"

type tokensPage struct {
	listing[client.Token]
	// OfOneAgent is set if the list leaves out all other tokens.
	OfOneAgent bool
}

func listTokens(r *request) error {
	agent := r.form.Get("agent")
	tokens, err := r.Tokens.List(r.ctx, r.caller, agent, r.page(pageSize))
	if err != nil {
		return err
	}
	return show(r, "tokens", "Tokens", tokensPage{listing: listingOf(r, tokens), OfOneAgent: agent != ""})
}

// tokenForm makes an operator's token, or with Agent one of that agent's.
type tokenForm struct {
	Form  form
	Agent string
	Steps []option
}

func createToken(r *request) error {
	return r.issueToken(tokenForm{}, func(ttlSeconds *int64) (client.Token, error) {
		return r.Tokens.Create(r.ctx, r.caller, client.NewToken{Name: r.form.trimmed("name"), Role: client.Role(r.form.Get("role")), TTLSeconds: ttlSeconds})
	})
}

func createAgentToken(r *request) error {
	agent, err := edited(r, r.Catalog.Agents)
	if err != nil {
		return err
	}
	return r.issueToken(tokenForm{Agent: agent.ID, Steps: stepOptions(agent)}, func(ttlSeconds *int64) (client.Token, error) {
		return r.Tokens.CreateForAgent(r.ctx, r.caller, agent.ID, client.NewAgentToken{Name: r.form.trimmed("name"), Step: r.form.Get("step"), TTLSeconds: ttlSeconds})
	})
}

// issuedToken is shown in the answer to the form itself, since no cookie or URL may carry it to another page.
type issuedToken struct {
	client.Token
	Text string
}

func (r *request) issueToken(page tokenForm, create func(ttlSeconds *int64) (client.Token, error)) error {
	if !r.submitted() {
		r.form.Values = url.Values{"lifetime": {defaultLifetime}, "role": {string(client.RoleViewer)}}
	} else if ttlSeconds, err := r.form.lifetime(); err != nil {
		r.refuse(err)
	} else if token, err := create(ttlSeconds); err != nil {
		r.refuse(err, "name")
	} else {
		return show(r, "token_issued", "Copy the token", issuedToken{Token: token, Text: string(token.Token)})
	}
	page.Form = r.form
	return show(r, "token_new", "New token", page)
}

// lifetime is nil for a token that never expires.
func (f form) lifetime() (*int64, error) {
	if f.Get("lifetime") == "never" {
		return nil, nil
	}
	seconds, err := strconv.ParseInt(f.Get("lifetime"), 10, 64)
	if err != nil {
		return nil, problem.Invalid("choose when the token expires")
	}
	return &seconds, nil
}

func revokeToken(r *request) error {
	token, err := r.Tokens.Get(r.ctx, r.caller, r.PathValue("id"))
	if err != nil {
		return err
	}
	back, effect := r.link("tokens"), "Browsers that signed in with it are signed out."
	switch {
	case token.AgentID != "":
		back, effect = r.link("agents", token.AgentID), "Any step tokens that it minted end with it."
	case token.ID == r.caller.Token.ID:
		effect = "You signed in with it, so you will be signed out."
	}
	question := confirmation{
		Question: "Revoke the " + string(token.Role) + " token " + token.Name + "?", Effects: []string{"This is final. It stops working at once.", effect},
		Button: "Revoke token", Danger: true, Cancel: back,
	}
	return r.confirm(question, func() error { return r.Tokens.Revoke(r.ctx, r.caller, token.ID) }, did("Revoked the token."), back)
}
