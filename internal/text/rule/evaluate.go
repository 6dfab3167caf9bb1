package rule

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"
)

const (
	// maxCost bounds the steps of one condition, and maxCallCost those after which no other is started.
	maxCost     = 100_000
	maxCallCost = 300_000
	// bytesPerStep prices the work on text.
	bytesPerStep = 64
)

// holds tries the condition with each reading of the method and the path.
func (c *condition) holds(v *view) (bool, doubt) {
	if c.usesRequest {
		v.Complete()
	}
	if c.comparison != nil {
		if holds, decided := c.comparison.holds(v); decided {
			return holds, ""
		}
	}
	methods, paths := []ref.Val{nil}, []ref.Val{nil}
	if c.usesMethod {
		methods = v.methodValues()
	}
	if c.usesPath {
		paths = c.pathValues(v)
	}
	for i, method := range methods {
		for j, path := range paths {
			switch holds, why := c.run(&variables{v, method, path}); {
			case !holds:
			case why == "" && j > 0:
				return true, doubtPath
			case why == "" && i > 0:
				return true, doubtMethod
			default:
				return true, why
			}
		}
	}
	return false, ""
}

func (c *condition) run(vars *variables) (bool, doubt) {
	v := vars.view
	if v.spent > maxCallCost {
		return true, doubtCost
	}
	result, details, err := c.program.Eval(vars)
	if cost := details.ActualCost(); cost != nil {
		v.spent += *cost
	}
	if holds, ok := result.(types.Bool); ok && err == nil {
		return bool(holds), ""
	}
	if why, ok := errors.AsType[doubt](err); ok {
		return true, why
	}
	if _, ok := errors.AsType[interpreter.EvalCancelledError](err); ok {
		return true, doubtCost
	}
	if err != nil && strings.HasPrefix(err.Error(), "no such key") {
		return true, doubtMissing
	}
	return true, doubtFailed
}

// variables is what an expression's names stand for.
type variables struct {
	view         *view
	method, path ref.Val
}

func (*variables) Parent() interpreter.Activation { return nil }

func (vars *variables) ResolveName(name string) (any, bool) {
	switch v := vars.view; name {
	case "method":
		return vars.method, true
	case "path":
		return vars.path, true
	case "host":
		return v.hostValue(), true
	default:
		fields := v.fields(name)
		return fields, fields != nil
	}
}

// fields is nil unless the variable is one of those that have them.
func (v *view) fields(variable string) ref.Val {
	switch variable {
	case "args":
		return beside(v.args(), &parsed{})
	case "query":
		return v.queryFields()
	case "body":
		return v.bodyFields()
	}
	return nil
}

func (v *view) hostValue() ref.Val {
	switch {
	case v.Hidden || len(v.servers) > 1 || (len(v.servers) == 1 && hasPlaceholder(v.servers[0].host)):
		return failure(doubtHidden)
	case len(v.servers) == 0:
		return types.String("")
	}
	return types.String(v.servers[0].host)
}

// notHTTP reports whether the call is known to have no method, path, query or body.
func (v *view) notHTTP() bool { return v.Method == "" && !v.Unread }

func (v *view) methodValues() []ref.Val {
	if v.notHTTP() {
		return texts("")
	}
	methods := v.methods()
	if methods == nil {
		return []ref.Val{failure(v.methodDoubt())}
	}
	if slices.Contains(methods, http.MethodHead) {
		methods = append(slices.Clip(methods), http.MethodGet)
	}
	return texts(methods...)
}

// pathValues has each reading, and what a lenient router makes of it as far as the condition could tell.
func (c *condition) pathValues(v *view) []ref.Val {
	if v.notHTTP() {
		return texts("")
	}
	p := v.path()
	if p.unknown {
		return []ref.Val{failure(cmp.Or(v.unseen(), doubtPath))}
	}
	var found []string
	for _, reading := range p.exact {
		text := join(reading)
		if found = append(found, text); p.finalSlash {
			found = append(found, text+"/")
		}
		lenient := [][]string{each(reading, func(s string) string { return strings.TrimRight(strings.TrimSpace(s), ". ") })}
		if !slices.ContainsFunc(c.literals, func(l string) bool { return strings.Contains(l, ".") && strings.HasSuffix(text, l) }) {
			lenient = append(lenient, withoutSuffix(lenient[0])...)
		}
		for _, segments := range lenient {
			if found = append(found, c.respell(join(segments))); c.usesRegexp {
				found = append(found, foldCase(join(segments)))
			}
		}
	}
	return texts(found...)
}

// respell gives the path the letter case of the condition's own strings, where they differ in nothing else.
func (c *condition) respell(path string) string {
	path = strings.Map(func(r rune) rune {
		if r < utf8.RuneSelf {
			return r
		}
		if folded := foldCase(string(r)); len(folded) == 1 {
			return rune(folded[0]) // such as ı, whose capital is I
		}
		return r
	}, path)
	lower, spelled := lowerASCII(path), []byte(path)
	for _, literal := range c.literals {
		sought := lowerASCII(literal)
		for from := 0; ; from += len(sought) {
			i := strings.Index(lower[from:], sought)
			if i < 0 {
				break
			}
			from += i
			copy(spelled[from:], literal)
		}
	}
	return string(spelled)
}

// texts leaves out repeats.
func texts(all ...string) (values []ref.Val) {
	for i, text := range all {
		if !slices.Contains(all[:i], text) {
			values = append(values, types.String(text))
		}
	}
	return values
}

// costs prices a function by what it may walk through. CEL cannot, since it knows neither ownOperators nor the types of fields.
type costs struct{}

func (costs) CallCost(function, _ string, args []ref.Val, _ ref.Val) *uint64 {
	steps := 1
	for _, arg := range args {
		switch _, isFields := arg.(*object); {
		case function == ownName(operators.In) && isFields:
		case function == ownName(operators.In), function == ownName(operators.Equals), function == ownName(operators.NotEquals):
			steps += weight(arg)
		case function == overloads.Matches:
			steps += textSize(arg) / 4
		default:
			steps += textSize(arg) / bytesPerStep
		}
	}
	return new(uint64(steps))
}

func weight(v ref.Val) int {
	steps := textSize(v) / bytesPerStep
	if items, ok := v.(container); ok {
		for all := items.Iterator(); all.HasNext() == types.True; {
			item := all.Next()
			if v.Type() == types.MapType {
				item = items.Get(item)
			}
			steps += 1 + weight(item)
		}
	}
	return steps
}
