package rule

import (
	"reflect"
	"slices"
	"strings"
	"unicode"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// object is the fields of a JSON object or a form, as a CEL map. A field that
// receivers could differ about is an error to read, and even to ask for.
type object struct {
	// members has one for each looseName, and names each name as it was written.
	members []member
	names   []string
	// positions is made once there are too many members to look through.
	positions map[string]int
	// rival has the fields that some receivers would take in the place of these.
	rival *object
	// sparse is set if a name is a number, so that some receivers take the fields for a list.
	sparse bool
	// overrides is set if a field may name another method.
	overrides bool
}

type member struct {
	name, loose string
	value       ref.Val
}

func failure(why doubt) ref.Val { return types.WrapErr(why) }

// looseName is the same for names that some receiver takes for one. Go's JSON
// ignores case, protobuf's takes max_tokens for maxTokens, and PHP makes _ of a dot.
func looseName(name string) string {
	name, _, _ = strings.Cut(name, "\x00")
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, foldCase(name))
}

// add puts a field in doubt if the object has one like it.
func (o *object) add(name string, value ref.Val) {
	if o.members == nil {
		const usual = 4
		o.members, o.names = make([]member, 0, usual), make([]string, 0, usual)
	}
	o.names, o.sparse = append(o.names, name), o.sparse || isDigits(name)
	o.set(name, value)
}

// suspect notes a field that only some receivers would find.
func (o *object) suspect(name string) { o.set(name, failure(doubtField)) }

func (o *object) set(name string, value ref.Val) {
	const few = 8
	loose := looseName(name)
	o.overrides = o.overrides || namesMethod(name, loose)
	if repeated := o.member(loose); repeated != nil {
		repeated.name, repeated.value = name, failure(doubtField)
		return
	}
	if o.members = append(o.members, member{name, loose, value}); len(o.members) <= few {
		return
	}
	if o.positions == nil {
		o.positions = map[string]int{}
	}
	for i := len(o.positions); i < len(o.members); i++ {
		o.positions[o.members[i].loose] = i
	}
}

// member is nil if there is none.
func (o *object) member(loose string) *member {
	i, ok := o.positions[loose]
	if o.positions == nil {
		i = slices.IndexFunc(o.members, func(m member) bool { return m.loose == loose })
		ok = i >= 0
	}
	if !ok {
		return nil
	}
	return &o.members[i]
}

func (o *object) Find(key ref.Val) (ref.Val, bool) {
	name, ok := key.(types.String)
	if !ok {
		return failure(doubtKinds), false
	}
	loose := looseName(string(name))
	switch found := o.member(loose); {
	case o.rival != nil && o.rival.member(loose) != nil, found != nil && found.name != string(name):
		return failure(doubtField), false
	case found == nil:
		return nil, false
	default:
		return found.value, !types.IsError(found.value)
	}
}

func (o *object) Get(key ref.Val) ref.Val {
	if value, _ := o.Find(key); value != nil {
		return value
	}
	return failure(doubtMissing)
}

func (o *object) Contains(key ref.Val) ref.Val {
	value, found := o.Find(key)
	switch {
	case value != nil && !found:
		return value
	case o.sparse && !found:
		return failure(doubtKinds)
	}
	return types.Bool(found)
}

func (o *object) Iterator() traits.Iterator {
	if size := o.Size(); types.IsError(size) {
		return list([]ref.Val{size}).Iterator()
	}
	return types.NewStringList(types.DefaultTypeAdapter, o.names).Iterator()
}

func (o *object) Size() ref.Val {
	switch {
	case o.rival != nil:
		return failure(doubtField)
	case o.sparse:
		return failure(doubtKinds)
	}
	return types.Int(len(o.names))
}

func (o *object) Equal(other ref.Val) ref.Val               { return equal(o, other) }
func (o *object) Type() ref.Type                            { return types.MapType }
func (o *object) Value() any                                { return o }
func (o *object) ConvertToNative(reflect.Type) (any, error) { return nil, doubtKinds }

func (o *object) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return types.MapType
	}
	return failure(doubtKinds)
}

func list(items []ref.Val) traits.Lister { return types.NewRefValList(types.DefaultTypeAdapter, items) }
