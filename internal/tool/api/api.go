// Package api is the tool kind that makes one HTTP request.
package api

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
	"github.com/sleight-secrets/sleight/internal/tool/httpcall"
)

type request struct {
	service  *httpcall.Service
	method   string
	endpoint httpcall.Endpoint
	headers  []tool.Pair
	query    []tool.Pair
	body     placeholder.Text
	json     *placeholder.Doc
	base64   placeholder.Text
	form     httpcall.Form

	headerNames []string
}

// Compile is the tool.Kind.
func Compile(def tool.Definition, templates *tool.Templates) (tool.Compiled, error) {
	spec := def.API
	r := &request{service: httpcall.NewService(def.Bound, templates)}
	r.endpoint = r.service.Endpoint("api.url", spec.URL, templates)
	r.endpoint.KeepSlashes("api.pathArguments", spec.PathArguments, templates)
	r.headers = httpcall.Headers("api.headers", spec.Headers, templates)
	r.headerNames = r.service.HeaderNames(r.headers)
	r.query = templates.Pairs("api.query", spec.Query)
	r.body = templates.Text("api.body", spec.Body)
	r.base64 = base64Template("api.bodyBase64", spec.BodyBase64, templates)
	r.form = httpcall.Form{Fields: templates.Pairs("api.form", spec.Form), Files: compileFiles(spec.Files, templates)}
	if len(spec.JSON) > 0 && string(spec.JSON) != "null" {
		r.json = new(templates.Doc("api.json", spec.JSON))
	}

	bodies := 0
	for _, set := range []bool{len(r.body) > 0, len(r.base64) > 0, r.json != nil, r.hasForm()} {
		if set {
			bodies++
		}
	}
	if bodies > 1 {
		return tool.Compiled{}, problem.Invalid("api: give only one of body, bodyBase64, json and form; files go with form")
	}
	usual := http.MethodGet
	if bodies > 0 {
		usual = http.MethodPost
	}
	r.method = strings.ToUpper(cmp.Or(spec.Method, usual))
	if err := httpcall.CheckMethod(r.method); err != nil {
		return tool.Compiled{}, problem.In("api.method", err)
	}
	return tool.Compiled{Plan: r.plan, UsesIntegration: true}, nil
}

func compileFiles(files map[string]client.FormFile, templates *tool.Templates) (compiled []httpcall.File) {
	const field = "api.files"
	for _, name := range slices.Sorted(maps.Keys(files)) {
		file := files[name]
		if _, err := placeholder.Header(name); err != nil || name == "" || strings.Contains(name, "{{") {
			templates.Fail(field, problem.Invalid("a field's name cannot be empty, or hold a placeholder or a control character"))
		}
		if (file.Base64 == "") == (file.Text == "") {
			templates.Fail(field, problem.Invalid("give each file's content in either base64 or text"))
		}
		compiled = append(compiled, httpcall.File{
			Field: name, Base64: base64Template(field+".base64", file.Base64, templates), Text: templates.Text(field+".text", file.Text),
			Filename: templates.Text(field+".filename", file.Filename), ContentType: templates.Text(field+".contentType", file.ContentType),
		})
	}
	return compiled
}

func base64Template(field, template string, templates *tool.Templates) placeholder.Text {
	text := templates.Text(field, template)
	if _, ok := text.Only(placeholder.Param); !ok && len(text) > 0 {
		templates.Fail(field, problem.Invalid("it is one {{name}}, whose argument holds the bytes in base64"))
	}
	return text
}

func (r *request) hasForm() bool { return len(r.form.Fields)+len(r.form.Files) > 0 }

func (r *request) plan(args placeholder.Args) (tool.Plan, error) {
	destination, err := r.endpoint.Bind(args)
	if err == nil {
		err = httpcall.CheckQuery(destination, r.query, args)
	}
	plan := r.service.Plan(destination, bound{r, args})
	plan.HeaderNames = r.headerNames
	return plan, err
}

// bound is a request with one call's arguments.
type bound struct {
	*request
	args placeholder.Args
}

func (r bound) Head(ctx context.Context, call *tool.Call) (*http.Request, error) {
	req, err := httpcall.NewRequest(ctx, call, r.method)
	if err != nil {
		return nil, err
	}
	return req, r.service.Prepare(req, r.headers, r.query, r.args, call.Values)
}

// Body also sets Content-Type, if no template did.
func (r bound) Body(header http.Header, values placeholder.Values) (string, error) {
	args := r.args
	contentType := func(usual string) string {
		header.Set("Content-Type", cmp.Or(header.Get("Content-Type"), usual))
		return header.Get("Content-Type")
	}
	switch {
	case r.json != nil:
		contentType("application/json")
		data, err := r.json.Bind(args).JSON(values)
		return string(data), err
	case r.hasForm():
		return r.form.Encode(header, args, values)
	case len(r.base64) > 0:
		contentType("application/octet-stream")
		return httpcall.DecodeBase64(r.base64.Bind(args))
	case len(r.body) > 0:
		return r.body.Bind(args).FillBody(values, contentType(httpcall.GuessContentType(r.body)))
	}
	return "", nil
}
