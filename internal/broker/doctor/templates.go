package doctor

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/manifest"
	"github.com/sleight-secrets/sleight/internal/text/mention"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
	"github.com/sleight-secrets/sleight/internal/tool/httpcall"
)

// definition names a tool, an integration or an agent, as commands do.
type definition struct{ noun, id string }

func (d definition) String() string { return d.noun + " " + d.id }

// own names the definition as what a finding is about.
func (d definition) own(f client.Finding) client.Finding {
	switch d.noun {
	case "tool":
		f.Tools = []string{d.id}
	case "agent":
		f.Agents = []string{d.id}
	default:
		f.Integration = d.id
	}
	return f
}

// references is the names in a definition's templates, each once.
type references struct {
	keys []secret.Key
	// others are {{name}} and its look-alikes, which take no secret.
	others []mention.Mention
}

func referencesIn(parts placeholder.Text, issuer *tool.Issuer) references {
	r := references{keys: parts.Keys()}
	if issuer != nil {
		r.keys = append(r.keys, issuer.Keys...)
	}
	for _, part := range parts {
		switch part.Kind {
		case placeholder.Param:
			r.others = append(r.others, mention.Mention{Text: "{{" + part.Text + "}}", Name: part.Text})
		case placeholder.Literal:
			r.others = append(r.others, mention.Lookalikes(part.Text)...)
		}
	}
	slices.Sort(r.keys)
	slices.SortStableFunc(r.others, byName)
	r.keys, r.others = slices.Compact(r.keys), slices.CompactFunc(r.others, func(a, b mention.Mention) bool { return a.Name == b.Name })
	return r
}

func byName(a, b mention.Mention) int { return strings.Compare(a.Name, b.Name) }

// without leaves out what a tool has from its integration, which is reported there.
func (r references) without(inherited references) references {
	r.keys = slices.DeleteFunc(r.keys, func(key secret.Key) bool { return slices.Contains(inherited.keys, key) })
	r.others = slices.DeleteFunc(r.others, func(m mention.Mention) bool {
		_, found := slices.BinarySearchFunc(inherited.others, m, byName)
		return found
	})
	return r
}

// checkIntegrations returns what each of them names.
func (e *examination) checkIntegrations() map[string]references {
	all := map[string]references{}
	for _, id := range sortedKeys(e.integrations) {
		integration, d := e.integrations[id], definition{"integration", id}
		var templates tool.Templates
		httpcall.NewService(&integration, &templates)
		all[id] = referencesIn(templates.Parts, templates.Issuer)
		e.checkReferences(d, all[id], nil)
		e.checkLiterals(d, client.Manifest{Integrations: []client.Integration{integration}})
	}
	return all
}

// checkReferences passes over the arguments that the operator declared.
func (e *examination) checkReferences(d definition, r references, declared map[string]bool) {
	for _, key := range r.keys {
		e.named[string(key)] = true
		if e.secrets[string(key)] == nil {
			e.add(d.own(e.missing(d, d.String(), string(key))))
		}
	}
	for _, m := range r.others {
		isArgument := m.Text == "{{"+m.Name+"}}"
		if f, found := e.notAPlaceholder(d, m, isArgument); found && (!isArgument || !declared[m.Name]) {
			e.add(d.own(f))
		}
	}
}

// missing is the finding for a key that no secret has.
func (e *examination) missing(d definition, who, key string) (f client.Finding) {
	if id, ok := e.deleted[key]; ok {
		f = broken(client.FindingDeletedSecret, e.command("secret", "restore", id), "%s names %s, which has been deleted", who, key)
	} else if near := e.keys.Nearest(key); near != "" {
		e.named[near] = true
		f = broken(client.FindingUnknownSecret, e.useSecret(d, near, key), "%s names %s, and there is no such secret; did you mean %s?", who, key, near)
	} else {
		f = broken(client.FindingUnknownSecret, e.create(key), "%s names %s, and there is no such secret", who, key)
	}
	return f
}

func (t *tenant) create(key string, more ...string) string {
	return t.command(append([]string{"secret", "create", key, "--placement", "template,credential"}, more...)...)
}

func (t *tenant) useSecret(d definition, key, written string) string {
	if key == written {
		return t.command(d.noun, "use-secret", d.id, key)
	}
	return t.command(d.noun, "use-secret", d.id, key, "--for", written)
}

var credentialName = regexp.MustCompile(`^[A-Z0-9_]*(KEY|TOKEN|SECRET|PASSWORD|DATABASE_URL)$`)

// notAPlaceholder reports text that was probably meant as {{secret.KEY}}. A {{name}} may really be
// an argument, so it is only a warning unless it is in capitals and a secret has that name, or nearly.
func (e *examination) notAPlaceholder(d definition, m mention.Mention, isArgument bool) (client.Finding, bool) {
	key, meant := m.Name, credentialName.MatchString(m.Name) || strings.Contains(m.Text, "secret.")
	if e.secrets[key] == nil && !meant {
		return client.Finding{}, false
	}
	capitals := key == strings.ToUpper(key)
	if !capitals && !meant && !isArgument {
		return client.Finding{}, false // such as MongoDB's $set
	}
	if e.secrets[key] == nil {
		if near := e.keys.Nearest(key); near != "" {
			key = near
		}
	}
	effect := "is sent as text"
	if isArgument {
		effect = "asks the agent for an argument (if you mean that, name it in the tool's inputSchema)"
	}
	f := broken(client.FindingNotAPlaceholder, e.useSecret(d, key, m.Name), "%s has `%s`, which %s; a secret is written `%s`",
		d, m.Text, effect, secret.Key(key).Placeholder())
	if isArgument && (e.secrets[key] == nil || !capitals) {
		f.Severity = client.SeverityWarning
	}
	e.named[key] = true
	return f, true
}

// declaredArguments is those that the operator named outside the templates, and so means as arguments.
func declaredArguments(t client.Tool) map[string]bool {
	var schema struct{ Properties map[string]json.RawMessage }
	_ = json.Unmarshal(t.InputSchema, &schema) // a schema may be absent, or just true
	declared := map[string]bool{}
	for _, name := range append(sortedKeys(schema.Properties), t.SecretArguments...) {
		declared[name] = true
	}
	return declared
}

func (e *examination) checkLiterals(d definition, alone client.Manifest) {
	for _, text := range manifest.LiteralCredentials(alone) {
		field, _, _ := strings.Cut(text, ";")
		e.add(d.own(warning(client.FindingLiteralCredential, e.command(d.noun, "put", d.id, "-f", "<file>"),
			"%s, which is neither encrypted nor scrubbed, and which viewers can read; store it as a secret, and write its placeholder there", field)))
	}
}
