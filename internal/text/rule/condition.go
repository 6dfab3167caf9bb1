package rule

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/decls"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/sleight-secrets/sleight/internal/base/problem"
)

// condition is a compiled `when`.
type condition struct {
	program              cel.Program
	usesPath, usesMethod bool
	usesRegexp, usesCall bool
	// usesRequest is set if it reads more than the arguments and the host.
	usesRequest bool
	// comparison is set if that is all there is to it.
	comparison *comparison
	// literals are its strings, which say what spellings of a path matter to it.
	literals []string
}

// ownName is that of the function behind one of ownOperators. No expression can spell it.
func ownName(operator string) string { return "@own" + operator }

var environment = sync.OnceValue(func() *cel.Env {
	const maxNesting = 32
	fields := cel.MapType(cel.StringType, cel.DynType)
	options := []cel.EnvOption{
		cel.Variable("args", fields), cel.Variable("query", fields), cel.Variable("body", cel.DynType),
		cel.Variable("method", cel.StringType), cel.Variable("host", cel.StringType), cel.Variable("path", cel.StringType),
		cel.CrossTypeNumericComparisons(true), cel.EnableErrorOnBadPresenceTest(true), cel.ParserRecursionLimit(maxNesting),
		cel.ASTValidators(cel.ValidateRegexLiterals(), cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
		cel.Function("lowerAscii", cel.MemberOverload("string_lower_ascii", []*cel.Type{cel.StringType}, cel.StringType,
			cel.UnaryBinding(func(text ref.Val) ref.Val { return types.String(lowerASCII(string(text.(types.String)))) }))),
	}
	for operator, apply := range ownOperators {
		options = append(options, cel.Function(ownName(operator), decls.DisableTypeGuards(true), // they take any types
			cel.Overload(ownName(operator), []*cel.Type{cel.DynType, cel.DynType}, cel.DynType, cel.BinaryBinding(apply))))
	}
	env, err := cel.NewEnv(options...)
	if err != nil {
		panic(err) // the options are fixed, and every test of a condition uses them
	}
	return env
})

// lowerASCII keeps every byte in its place.
func lowerASCII(text string) string {
	lower := []byte(text)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] = c - 'A' + 'a'
		}
	}
	return string(lower)
}

// checkCondition checks types with CEL's own operators, which know that a path is no number.
func checkCondition(text string) error {
	checked, issues := environment().Compile(text)
	if issues.Err() != nil {
		return refusal(issues)
	}
	if out := checked.OutputType(); !out.IsExactType(cel.BoolType) && !out.IsExactType(cel.DynType) {
		return problem.Invalid("when: line 1, column 1: the expression must be true or false, like body.amount > 10000")
	}
	_, err := compileCondition(text)
	return err
}

// refusal words CEL's first complaint anew, since CEL quotes the expression.
func refusal(issues *cel.Issues) error {
	first := issues.Errors()[0]
	advice := "this is not valid CEL; write something like body.amount > 10000 && body.currency == 'usd'"
	switch {
	case strings.HasPrefix(first.Message, "undeclared reference"):
		advice = "there is no such variable or function; the variables are args, method, host, path, query and body, and text goes in quotes"
	case strings.HasPrefix(first.Message, "found no matching overload"), strings.HasPrefix(first.Message, "expected type"):
		advice = "this operator or function does not take values of these types"
	case strings.Contains(first.Message, "does not support field selection"):
		advice = "only args, query and body have fields"
	case strings.HasPrefix(first.Message, "invalid matches argument"):
		advice = "this is not a valid regular expression (RE2)"
	case strings.Contains(first.Message, "recursion"):
		advice = "the expression nests too deeply; split it into several rules"
	}
	return problem.Invalid("when: %s: %s", position(first.Location.Line(), first.Location.Column()), advice)
}

func position(line, column int) string {
	return fmt.Sprintf("line %d, column %d", max(line, 1), max(column, 0)+1)
}

func compileCondition(text string) (*condition, error) {
	env := environment()
	tree, issues := env.Parse(text)
	if issues.Err() != nil {
		return nil, refusal(issues)
	}
	c, loops := &condition{comparison: asComparison(tree.NativeRep().Expr())}, false
	var err error
	ast.PostOrderVisit(tree.NativeRep().Expr(), ast.NewExprVisitor(func(e ast.Expr) {
		loops = loops || e.Kind() == ast.ComprehensionKind
		if advice := c.adapt(e); advice != "" && err == nil {
			start := tree.NativeRep().SourceInfo().GetStartLocation(e.ID())
			err = problem.Invalid("when: %s: %s", position(start.Line(), start.Column()), advice)
		}
	}))
	if err != nil {
		return nil, err
	}
	if tree, issues = env.Check(tree); issues.Err() != nil {
		return nil, refusal(issues)
	}
	options := []cel.ProgramOption{cel.EvalOptions(cel.OptOptimize)}
	if loops { // without one, each part runs once, and counting would cost more than it does
		options = append(options, cel.CostTracking(costs{}), cel.CostLimit(maxCost))
	}
	if c.program, err = env.Program(tree, options...); err != nil {
		return nil, problem.Invalid("when: line 1, column 1: a constant in the expression cannot be converted or computed")
	}
	return c, nil
}

// adapt notes what a part of the expression uses, and gives it ownOperators. It returns what is wrong with the part.
func (c *condition) adapt(e ast.Expr) (advice string) {
	switch e.Kind() {
	case ast.IdentKind:
		name := strings.TrimPrefix(e.AsIdent(), ".")
		c.usesCall = true
		c.usesRequest = c.usesRequest || slices.Contains([]string{"method", "path", "query", "body"}, name)
		c.usesPath, c.usesMethod = c.usesPath || name == "path", c.usesMethod || name == "method"
	case ast.LiteralKind:
		if text, ok := e.AsLiteral().(types.String); ok && text != "" {
			c.literals = append(c.literals, string(text))
		}
	case ast.CallKind:
		call := e.AsCall()
		args := call.Args()
		if call.FunctionName() == overloads.Matches && len(args) > 0 {
			if c.usesRegexp = true; args[len(args)-1].Kind() != ast.LiteralKind {
				return "matches takes a regular expression in quotes, and not one from the call"
			}
		}
		if call.FunctionName() == operators.Index && isBracketed(args[1]) {
			return "a form's field a[b] is read as body.a.b"
		}
		if ownOperators[call.FunctionName()] != nil {
			e.SetKindCase(ast.NewExprFactory().NewCall(e.ID(), ownName(call.FunctionName()), args...))
		}
	}
	return ""
}

func isBracketed(key ast.Expr) bool {
	text, ok := key.AsLiteral().(types.String)
	return ok && strings.HasSuffix(string(text), "]") && bracketed.MatchString(string(text))
}
