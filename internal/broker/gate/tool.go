package gate

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/broker/policy"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/text/rule"
	"github.com/sleight-secrets/sleight/internal/text/shown"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// hiddenURL stands for a URL that is a secret, so that the rest of the request can be built.
const hiddenURL = "https://hidden.invalid"

// ToolCall is a planned call as rules and approvers see it.
func ToolCall(loaded *policy.Tool, plan tool.Plan, args placeholder.Args) policy.Subject {
	return &toolCall{tool: loaded, plan: plan, args: args}
}

type toolCall struct {
	tool *policy.Tool
	plan tool.Plan
	args placeholder.Args
}

func (t *toolCall) Describe(ctx context.Context, call policy.Call, described *rule.Call, _ bool) error {
	described.ReadOnly = t.plan.ReadOnly
	described.Args = func() (placeholder.Args, bool) { return t.args, true }
	if names := t.plan.HeaderNames; names == nil || described.Hidden || slices.ContainsFunc(names, rule.Reroutes) {
		return t.describeRequest(ctx, call, described)
	}
	described.Later = func() error { return t.describeRequest(ctx, call, described) }
	return nil
}

func (t *toolCall) describeRequest(ctx context.Context, call policy.Call, described *rule.Call) error {
	req, values, err := t.head(ctx, call)
	if req == nil {
		return err
	}
	if !described.Hidden {
		described.URL = req.URL
	}
	described.Method, described.Header, described.Unread = req.Method, req.Header, false
	upTo := func(limit int) rule.Source {
		return func() ([]byte, bool) {
			data, whole, _ := t.body(ctx, req.Header, values, limit) // the call itself reports a bad argument
			return data, whole
		}
	}
	described.Body, described.LongBody = upTo(rule.MaxBody), upTo(rule.MaxLongBody)
	return nil
}

func (t *toolCall) arguments(ctx context.Context) ([]byte, error) {
	doc := t.args.Doc()
	if err := budget.Take(ctx, 2*doc.Size(nil)); err != nil {
		return nil, err
	}
	return doc.JSON(placeholder.Unfilled(doc.Keys()))
}

// head builds the call's request with placeholders as its values. It is nil if there is none, or it needs the real ones.
func (t *toolCall) head(ctx context.Context, call policy.Call) (*http.Request, placeholder.Values, error) {
	if t.plan.HTTP == nil {
		return nil, nil, nil
	}
	values := make(placeholder.Values, len(call.Uses)+len(t.tool.Credentials))
	for _, u := range call.Uses {
		values[u.Key] = secret.NewValue(u.Key.Placeholder())
	}
	if call.Derives() { // issued tokens are not among the uses
		maps.Copy(values, placeholder.Unfilled(t.args.Doc().Keys()))
	}
	for _, sealed := range t.tool.Credentials {
		values[tool.CredentialKey(sealed.Name)] = secret.NewValue(tool.CredentialPlaceholder(sealed.Owner, sealed.Name))
	}
	preview := &tool.Call{Values: values}
	var err error
	if hidden := t.plan.Destination.Hidden; hidden != "" {
		values[hidden] = secret.NewValue(hiddenURL)
		preview.URL, err = t.plan.Destination.Fill(values)
	} else {
		preview.URL = new(*call.Destination.URL)
	}
	var req *http.Request
	if err == nil {
		req, err = t.plan.HTTP.Head(ctx, preview)
	}
	switch {
	case problem.Is(err, client.CodeInvalidArguments):
		return nil, nil, err
	case err != nil:
		return nil, nil, nil
	}
	return req, values, nil
}

// body builds no body that is far beyond the limit.
func (t *toolCall) body(ctx context.Context, header http.Header, values placeholder.Values, limit int) (data []byte, whole bool, err error) {
	doc := t.args.Doc()
	size := max(doc.Size(nil), t.tool.Program.Parts.Size(t.args, nil))
	if size > 2*limit {
		return nil, false, nil
	}
	if err := budget.Take(ctx, size); err != nil {
		return nil, false, err
	}
	text, err := t.plan.HTTP.Body(header, values)
	if err != nil {
		return nil, false, err
	}
	if isReadable(header, len(text)) {
		return []byte(text), true, nil
	}
	data, whole = unpacked(ctx, header, strings.NewReader(text), limit)
	return data, whole, nil
}

func (t *toolCall) Waited() (bool, error) { return false, nil }

// Identify needs only the arguments, since the tool's fingerprint covers the rest.
func (t *toolCall) Identify(_ context.Context, digest io.Writer) (bool, error) {
	for _, arg := range sorted(t.args) {
		write(digest, arg.Name)
		// MongoDB takes a document's first name for its command, and sorts by names in their order.
		writeDoc(digest, arg.Value, t.tool.Definition.Kind == client.KindNoSQL)
	}
	return true, nil
}

func (t *toolCall) Show(ctx context.Context, call policy.Call, out *shown.Call) (err error) {
	if out.Args, err = t.arguments(ctx); err != nil {
		return err
	}
	req, values, err := t.head(ctx, call)
	if req == nil {
		return err
	}
	body, whole, err := t.body(ctx, req.Header, values, rule.MaxBody)
	switch {
	case errors.Is(err, tool.ErrUnknownBody):
	case problem.Is(err, client.CodeInvalidArguments):
		return err // nobody need be asked about a call that cannot be made
	case whole:
		out.Body = body
	default:
		out.Notes = append(out.Notes, "The body is not shown. It is made of the arguments and the tool's template.")
	}
	req.Header.Del("User-Agent")
	out.Method, out.URL, out.Header = req.Method, req.URL, req.Header
	return nil
}
