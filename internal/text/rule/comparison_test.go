package rule

import (
	"fmt"
	"net/url"
	"testing"

	"pgregory.net/rapid"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/testkit/testenv"
)

func TestAComparisonIsDecidedAsTheInterpreterWould(t *testing.T) {
	decided := 0
	testenv.Property(t, func(t *rapid.T) {
		when := pick(t, "args", "body", "query", "body.a") + ".a " + pick(t, "==", "!=", "<", "<=", ">", ">=") + " " +
			pick(t, "5", "-5", "5.5", "5u", "'5'", "'usd'", "true", "null")
		short, err := compileCondition(when)
		if err != nil || short.comparison == nil {
			t.Fatalf("%s is not taken for a comparison: %v", when, err)
		}
		long := *short
		long.comparison = nil
		for range 30 {
			name, value := pick(t, "a", "a", "a", "A", "b"), pick(t, "4", "5", "5.0", "6", "1e400", `"5"`, `"05"`, `"usd"`, "true", "null", "[5]", `{"a":5}`)
			document, form := fmt.Sprintf(`{%q:%s}`, name, value), name+"="+url.QueryEscape(value)
			call := pick(t, toolCall(document), request("POST a.test/", asJSON, document), request("POST a.test/", asForm, form),
				request("GET a.test/?"+form), request("POST a.test/?"+form, asJSON, document), session("a.test"))
			got, gotWhy := short.holds(newView(t.Context(), call))
			if want, why := long.holds(newView(t.Context(), call)); got != want || gotWhy != why {
				t.Fatalf("%s on %s: %v (%s), want %v (%s)", when, document, got, gotWhy, want, why)
			}
			if _, ok := short.comparison.holds(newView(t.Context(), call)); ok {
				decided++
			}
		}
	})
	if decided == 0 {
		t.Error("the interpreter decided every case")
	}
}

func TestARequestIsBuiltOnlyForARuleThatReadsIt(t *testing.T) {
	for _, tt := range []struct {
		rule           client.Rule
		built, matches bool
	}{
		{client.Rule{When: "args.amount > 5 && host == 'a.test'"}, false, true},
		{client.Rule{Requests: []string{"POST a.test/other/**"}}, false, false},
		{client.Rule{Requests: []string{"POST a.test/refunds"}}, true, true},
		{client.Rule{Requests: []string{"DELETE a.test"}}, true, false},
		{client.Rule{Except: []string{"POST a.test"}}, true, false},
		{client.Rule{Writes: true}, true, true},
		{client.Rule{When: "body.amount > 50"}, true, false},
		{client.Rule{When: "has(query.force)"}, true, false},
		{client.Rule{When: "method == 'PUT'"}, true, false},
		{client.Rule{When: "path == '/other'"}, true, false},
	} {
		call, sent, built := toolCall(`{"amount":10}`), request("POST a.test/refunds", asJSON, `{"amount":10}`), false
		call.URL, call.Unread = sent.URL, true
		call.Later = func() error {
			call.Method, call.Header, call.Body, call.Unread, built = sent.Method, sent.Header, sent.Body, false, true
			return nil
		}
		matches := setOf(t, tt.rule).Decide(t.Context(), call).Matches
		if built != tt.built || (len(matches) > 0) != tt.matches || (tt.matches && matches[0].Undecided != "") {
			t.Errorf("%s: built is %v, with the matches %+v", Describe(tt.rule), built, matches)
		}
	}
}
