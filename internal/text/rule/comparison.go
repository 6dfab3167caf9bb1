package rule

import (
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

// comparison is a condition such as body.amount > 10000, as most are. It
// is tried without CEL's interpreter, which costs more than reading the field.
type comparison struct {
	variable string
	field    ref.Val
	apply    func(a, b ref.Val) ref.Val
	literal  ref.Val
}

// asComparison is nil for any other expression. It must come before adapt.
func asComparison(e ast.Expr) *comparison {
	if e.Kind() != ast.CallKind || ownOperators[e.AsCall().FunctionName()] == nil {
		return nil
	}
	left, right := e.AsCall().Args()[0], e.AsCall().Args()[1]
	if left.Kind() != ast.SelectKind || left.AsSelect().IsTestOnly() || right.Kind() != ast.LiteralKind {
		return nil
	}
	return &comparison{
		variable: left.AsSelect().Operand().AsIdent(), field: types.String(left.AsSelect().FieldName()),
		apply: ownOperators[e.AsCall().FunctionName()], literal: right.AsLiteral(),
	}
}

// holds leaves all but a plain answer to the interpreter, which says what is wrong.
func (c *comparison) holds(v *view) (holds, decided bool) {
	fields, ok := v.fields(c.variable).(*object)
	if !ok {
		return false, false
	}
	value, found := fields.Find(c.field)
	if !found {
		return false, false
	}
	result, decided := c.apply(value, c.literal).(types.Bool)
	return bool(result), decided
}
