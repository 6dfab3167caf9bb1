// Package triage sorts a project's variables: which are credentials that work
// through Sleight, and why each of the others must stay where it is.
//
// Sleight gives no value back, so what is in doubt stays. No reason holds a value.
package triage

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/secret"
	"github.com/sleight-secrets/sleight/internal/text/awskeys"
	"github.com/sleight-secrets/sleight/internal/text/service"
	"github.com/sleight-secrets/sleight/internal/text/signingkey"
)

// Kind is what a variable is.
type Kind string

// The kinds. Only a Credential can be moved without asking.
const (
	// Credential is a known service's, with known hosts.
	Credential Kind = "credential"
	// Login is for a database or mail server. It works only if its Verdict's URL is stored with its service, as `sleight init` does.
	Login Kind = "login"
	// Unknown looks secret, and nothing says where it is sent.
	Unknown Kind = "unknown"
	// Own is a key that the program uses itself.
	Own Kind = "own-key"
	// Unsupported is secret, and would not work for a program under `sleight run`.
	Unsupported Kind = "unsupported"
	// Public is public by design.
	Public Kind = "public"
	// Config is a setting, by its name or its value.
	Config Kind = "setting"
	// Plain shows no sign of being anything.
	Plain Kind = "plain"
	// Dummy is empty, or an example of a value.
	Dummy Kind = "dummy"
	// Reference takes its value from other variables.
	Reference Kind = "reference"
	// Placeholder has been moved already.
	Placeholder Kind = "placeholder"
)

// Variable is one entry of a file.
type Variable struct {
	Name  string
	Value secret.Value
	// Literal is set if $ means nothing in the value, as within single quotes.
	Literal bool
	// InFile is set if Value is what the file that the variable names holds.
	InFile bool
	// Neighbours is the variables that the program has beside this one.
	Neighbours map[string]string
}

// Verdict is what a variable is, and why.
type Verdict struct {
	Kind Kind
	// Reason is a phrase, such as "a setting".
	Reason string
	// Exposed is set for a secret under a name that builds publish.
	Exposed bool
	// Match is set if a service is known. For an Unknown, its Hosts are a guess, if there are any.
	service.Match
	// Scheme is the word before the credential, with its space, as in "Bearer ".
	Scheme string
	// URL is all of a Login, of which the variable may hold only the password.
	URL secret.Value
	// AWS is set for a key that works only with others.
	AWS *AWSKey
}

// Secret reports whether an agent learns something by reading the value.
func (v Verdict) Secret() bool {
	return v.Exposed || slices.Contains([]Kind{Credential, Login, Unknown, Own, Unsupported}, v.Kind)
}

// Replaceable reports whether a placeholder could do the value's job.
func (v Verdict) Replaceable() bool {
	return !slices.Contains([]Kind{Login, Own, Unsupported, Public, Config, Reference}, v.Kind) && !signingkey.SignsOnly(v.Service.ID)
}

const (
	ownReason     = "a key that the program uses itself, so it needs the real value"
	backendReason = "a login that 'sleight run' cannot use in this form"
)

// Sort has a verdict for each variable. They may come from several files of one project.
func Sort(services []client.Service, variables []Variable) []Verdict {
	verdicts := make([]Verdict, len(variables))
	known := map[string]Verdict{}
	for i, v := range variables {
		verdicts[i] = sortOne(services, v)
		if verdicts[i].Kind == Credential {
			known[strings.TrimPrefix(v.Value.Reveal(), verdicts[i].Scheme)] = verdicts[i]
		}
	}
	needed := neededAsTheyAre(variables, verdicts)
	for i, v := range variables {
		scheme := schemeWord.FindString(v.Value.Reveal())
		if same, ok := known[v.Value.Reveal()[len(scheme):]]; ok {
			verdicts[i] = asCopy(verdicts[i], same, scheme)
		}
		if by := needed[v.Name]; by != "" && slices.Contains([]Kind{Credential, Login, Unknown, Plain}, verdicts[i].Kind) {
			verdicts[i] = asNeeded(verdicts[i], by)
		}
	}
	return verdicts
}

// asCopy revises the verdict on a variable that has the same value as a known credential.
func asCopy(own, original Verdict, scheme string) Verdict {
	switch {
	case own.Kind == Config:
		return Verdict{Kind: Unsupported, Reason: "a setting that holds the key for " + original.Service.Name}
	// A name with a host of its own may send it elsewhere.
	case own.Kind == Plain, own.Kind == Unknown && own.HostVariable == "":
		original.Scheme = scheme
		return original
	}
	return own
}

// asNeeded revises the verdict on a variable whose real value the variable named by needs.
func asNeeded(own Verdict, by string) Verdict {
	reason := by + " is made from it, and needs the real value"
	switch {
	case own.Kind == Plain:
		return Verdict{Kind: Config, Reason: reason}
	case own.Kind == Unknown && bundled.MatchString(canonical(by)):
		return Verdict{Kind: Public, Reason: "public by design, through " + by}
	}
	return Verdict{Kind: Unsupported, Reason: reason}
}

// neededAsTheyAre finds the variables that must keep their real values, because another
// is built from them, as in URL=postgres://app:${PASSWORD}@db. It maps each to that other one.
func neededAsTheyAre(variables []Variable, verdicts []Verdict) map[string]string {
	needed, uses := map[string]string{}, map[string][]string{}
	var need func(name, by string)
	need = func(name, by string) {
		if needed[name] != "" {
			return
		}
		needed[name] = by
		for _, used := range uses[name] {
			need(used, by)
		}
	}
	for i, v := range variables {
		if verdicts[i].Kind == Reference {
			uses[v.Name] = append(uses[v.Name], References(v.Value.Reveal())...)
		}
	}
	for i, v := range variables {
		name := canonical(v.Name)
		if verdicts[i].Kind != Reference || (passedOn.MatchString(v.Value.Reveal()) && !OwnKey(name) && !bundled.MatchString(name) && !backendLogin.MatchString(name)) {
			continue
		}
		for _, used := range References(v.Value.Reveal()) {
			if used != v.Name {
				need(used, v.Name)
			}
		}
	}
	return needed
}

func sortOne(services []client.Service, v Variable) Verdict {
	value, name := v.Value.Reveal(), canonical(v.Name)
	switch {
	case strings.TrimSpace(value) == "":
		return Verdict{Kind: Dummy, Reason: "empty"}
	case isPlaceholder(value):
		return Verdict{Kind: Placeholder, Reason: "already a placeholder"}
	case !v.Literal && (computed.MatchString(value) || namesVariables(v)):
		return Verdict{Kind: Reference, Reason: "made from other variables"}
	case plainValue.MatchString(value) && !OwnKey(name) && !backendLogin.MatchString(name):
		return plainVerdict(name, value)
	}
	if verdict, isKey := SigningKey(services, v); isKey {
		return verdict
	}
	if verdict, isLogin := loginVerdict(services, v); isLogin && !bundled.MatchString(name) {
		return verdict
	}
	scheme := schemeWord.FindString(value)
	value = value[len(scheme):]
	match, found := service.Recognize(services, v.Name, value, nil)
	switch {
	case strings.HasPrefix(value, "slt_"):
		return Verdict{Kind: Config, Reason: "a token for Sleight itself"}
	case bundled.MatchString(name):
		return bundledVerdict(name, value, match, found)
	case ownValue.MatchString(value) && !match.Service.ToolsOnly, surelyOwn(name) && !slices.Contains(match.Service.Variables, v.Name),
		ownUnlessKnown.MatchString(name) && !found:
		return Verdict{Kind: Own, Reason: ownReason}
	case match.Public, isAnonymousJWT(value), publicWord.MatchString(name) && !found:
		return Verdict{Kind: Public, Reason: "public by design"}
	}
	if verdict, isAWS := awsVerdict(services, v, match); isAWS {
		return verdict
	}
	if found {
		verdict := serviceVerdict(match, v, value)
		verdict.Scheme = scheme
		return verdict
	}
	verdict := otherVerdict(v, name, value)
	verdict.Scheme = scheme
	return verdict
}

func plainVerdict(name, value string) Verdict {
	// A bare number may be a PIN.
	if strings.Trim(value, "0123456789") == "" && !settingName(name) && !amountWord.MatchString(name) {
		return Verdict{Kind: Plain, Reason: "does not look secret"}
	}
	return Verdict{Kind: Config, Reason: "a setting"}
}

func bundledVerdict(name, value string, match service.Match, found bool) Verdict {
	secretly := (found && !match.Public && !isAnonymousJWT(value)) || strings.Contains(name, "SECRET")
	if secretly && !isDummy(value) {
		return Verdict{Kind: Public, Exposed: true, Reason: "looks like a secret key, but builds publish a variable of this name; rename it, and replace the key if a build went out"}
	}
	return Verdict{Kind: Public, Reason: "public by design"}
}

func serviceVerdict(match service.Match, v Variable, value string) Verdict {
	name := match.Service.Name
	switch {
	case match.Service.ToolsOnly && service.IsAddress(match.Service):
		return Verdict{Kind: Unsupported, Match: match, Reason: "a URL that is itself the secret, which works only in a tool"}
	case isDummyFor(canonical(v.Name), value) && match.By != service.ByScheme:
		return Verdict{Kind: Dummy, Reason: "an example, not a real key"}
	case match.Service.ToolsOnly, service.HasSessions(match.Service):
		return Verdict{Kind: Unsupported, Match: match, Reason: backendReason}
	case signingkey.SignsOnly(match.Service.ID):
		return Verdict{Kind: Unsupported, Match: match, Reason: "no key that Sleight can sign with"}
	case !oneToken.MatchString(value) && match.By != service.ByScheme && !service.IsAddress(match.Service):
		return Verdict{Kind: Unsupported, Match: match, Reason: fmt.Sprintf("more than one %s key, or one with other text around it", name)}
	}
	// OPENAI_API_KEY goes where OPENAI_BASE_URL says, and RAG_OPENAI_API_KEY where RAG_OPENAI_BASE_URL does.
	aimed := match.Service
	aimed.HostVariables = slices.Concat(addressNames(v.Name, false), aimed.HostVariables)
	where := service.For(aimed, value, expanded(aimed.HostVariables, v.Neighbours))
	match.Hosts, match.HostVariable = where.Hosts, where.HostVariable
	if len(match.Hosts) == 0 {
		return Verdict{Kind: Unknown, Match: match, Reason: fmt.Sprintf("a key for %s, but nothing says at which host", name)}
	}
	if match.By == service.ByPrefix && sharedPrefix.MatchString(value) && namesAnother(canonical(v.Name), match.Service.ID) {
		return Verdict{Kind: Unknown, Match: match, Reason: fmt.Sprintf("starts like a key for %s, but its name may be another vendor's", name)}
	}
	return Verdict{Kind: Credential, Match: match, Reason: fmt.Sprintf("%s, by its %s", name, match.By)}
}

func expanded(names []string, neighbours map[string]string) map[string]string {
	values := map[string]string{}
	for _, name := range names {
		values[name] = expand(neighbours[name], neighbours)
	}
	return values
}

func otherVerdict(v Variable, name, value string) Verdict {
	isURL := urlStart.MatchString(value)
	switch {
	case strings.HasPrefix(value, "http") && isURL && (withLogin.MatchString(value) || keyInQuery.MatchString(value) || (strings.Contains(name, "HOOK") && LooksRandom(value))):
		return Verdict{Kind: Unsupported, Reason: "a URL with a secret in it, which works only in a tool"}
	case withLogin.MatchString(value), backendLogin.MatchString(name) && !isDummyFor(name, value):
		return Verdict{Kind: Unsupported, Reason: backendReason}
	case isURL, settingName(name), idWord.MatchString(name) && !secretName(name):
		return Verdict{Kind: Config, Reason: "a setting"}
	case namedInside.MatchString(value) && LooksRandom(value) && !secretName(name):
		return Verdict{Kind: Unsupported, Reason: "settings with a secret among them"}
	case !secretName(name) && (len(value) < 20 || !LooksRandom(value) || !oneToken.MatchString(value)):
		return Verdict{Kind: Plain, Reason: "does not look secret"}
	case isDummyFor(name, value):
		return Verdict{Kind: Dummy, Reason: "an example, not a real key"}
	}
	guessed := client.Service{HostVariables: addressNames(v.Name, true), Placements: client.TightPlacements(), Sensitivity: client.TierStandard}
	if strings.HasSuffix(name, "CLIENT_SECRET") {
		guessed.Placements = append(guessed.Placements, client.PinField("client_secret"))
	}
	match := service.For(guessed, value, expanded(guessed.HostVariables, v.Neighbours))
	match.Service = client.Service{}
	return Verdict{Kind: Unknown, Match: match, Reason: "looks secret, but Sleight does not know where it is sent"}
}

// ByName is as much as a name tells, for a secret whose value cannot be read.
func ByName(services []client.Service, name string) Verdict {
	match, found := service.Recognize(services, name, "", nil)
	switch words := canonical(name); {
	case bundled.MatchString(words), match.Public, publicWord.MatchString(words):
		return Verdict{Kind: Public, Reason: "public by design"}
	case OwnKey(name) && !slices.Contains(match.Service.Variables, name):
		return Verdict{Kind: Own, Reason: ownReason}
	case match.Service.ToolsOnly, service.HasSessions(match.Service), backendLogin.MatchString(words) && match.Service.ID != awskeys.Service:
		return Verdict{Kind: Unsupported, Match: match, Reason: backendReason}
	case found:
		return Verdict{Kind: Credential, Match: match, Reason: match.Service.Name + ", by its name"}
	case Setting(name):
		return Verdict{Kind: Config, Reason: "a setting"}
	}
	return Verdict{Kind: Unknown, Reason: "Sleight does not know where it is sent"}
}
