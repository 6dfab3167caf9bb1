package rule

import (
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/sleight-secrets/sleight/internal/text/placeholder"
)

func (v *view) args() *parsed {
	return v.readArgs.get(func() parsed {
		switch {
		case v.Tool == "" && v.Method == "" && v.Unread:
			return parsed{doubt: doubtUnread}
		case v.Args == nil:
			return parsed{value: noFields}
		}
		args, known := v.Args()
		doc := args.Doc()
		size := doc.Size(nil)
		if !known || size > MaxBody {
			return parsed{doubt: doubtTooLarge}
		}
		if why := v.memory.textCost(size); why != "" {
			return parsed{doubt: why}
		}
		values := tally{memory: &v.memory}
		value, why := values.of(&doc)
		return parsed{value, why}
	})
}

// of gives a condition what the call's parser has read already.
func (t *tally) of(doc *placeholder.Doc) (ref.Val, doubt) {
	if why := t.count(); why != "" {
		return nil, why
	}
	switch doc.Kind {
	case placeholder.Bool:
		return types.Bool(doc.Raw == "true"), ""
	case placeholder.Number:
		return jsonNumber(doc.Raw), ""
	case placeholder.String:
		return types.String(doc.Text.String()), ""
	case placeholder.Array:
		var items []ref.Val
		for i := range doc.Items {
			item, why := t.of(&doc.Items[i])
			if why != "" {
				return nil, why
			}
			items = append(items, item)
		}
		return list(items), ""
	case placeholder.Object:
		fields := &object{}
		for i := range doc.Members {
			value, why := t.of(&doc.Members[i].Value)
			if why != "" {
				return nil, why
			}
			fields.add(doc.Members[i].Name, value)
		}
		return fields, ""
	default:
		return types.NullValue, ""
	}
}
