package broker

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/broker/tokenstore"
	"github.com/sleight-secrets/sleight/internal/text/issued"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/text/scrub"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// issuingNetwork is the network of a tool with which an agent could ask for a token.
type issuingNetwork struct {
	*network
	pass *pass
}

func (n issuingNetwork) RoundTrip(req *http.Request) (*http.Response, error) {
	request := issued.Request{Method: req.Method, Header: req.Header, Unread: req.ContentLength > issued.MaxExchangeBody}
	// What is made of the URL must not depend on a value in it.
	request.URL = &url.URL{Path: n.pass.scrubber.String(req.URL.Path), RawQuery: n.pass.scrubber.String(req.URL.RawQuery)}
	if req.GetBody != nil && !request.Unread {
		body, _ := req.GetBody() // it is in memory
		request.Body, _ = io.ReadAll(body)
		request.Body = n.pass.scrubber.Bytes(request.Body, scrub.Text)
	}
	if request.Unread {
		request.SawGrant = func() bool { return n.namesGrant(req) }
	}
	if err := n.pass.checkToolOperations(req.URL.Hostname(), request); err != nil {
		return nil, err
	}
	resp, err := n.network.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp, err = n.pass.broker.issued.WithStandIns(req.Context(), n.pass.Call, n.pass.scrubber, request, resp); err != nil {
		return nil, tool.Fail("token_withheld", "%s", problem.From(err).Detail) // no refusal, since the call was made
	}
	return resp, nil
}

// namesGrant searches a long body without its values, which could otherwise complete the name.
func (n issuingNetwork) namesGrant(req *http.Request) bool {
	var watch issued.GrantWatch
	body, _ := req.GetBody() // it is in memory
	scrubbed := n.pass.scrubber.NewWriter(&watch, scrub.Text)
	_, err := io.Copy(scrubbed, struct{ io.Reader }{body}) // in pieces, and not as one copy
	return errors.Join(err, scrubbed.Close()) != nil || watch.Seen()
}

// agentMayAsk reports whether the agent chooses where on a host the call goes. A tool
// that its operator has pointed at a token endpoint is there to hand its caller the token.
func (p *pass) agentMayAsk() bool {
	definition := p.Tool.Definition
	if !tokenstore.Guards(p.Call) || !p.Tool.MakesRequest() {
		return false
	}
	if definition.API == nil {
		return true
	}
	path, _, _ := strings.Cut(definition.API.URL, "?")
	last := path[strings.LastIndexByte(path, '/')+1:]
	hasArgument := func(template string) bool { return placeholder.Parse(template).Has(placeholder.Param) }
	return hasArgument(last) || (hasArgument(path) && !issued.IsEndpoint(last))
}
