package rule

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/budget"
)

func when(text string) client.Rule { return client.Rule{When: text} }

const pay = "h.test/pay"

func TestAmounts(t *testing.T) {
	for _, r := range []client.Rule{when("body.amount > 10000"), when("10000.0 < body.amount"), when("body.amount > '10000'"), when("body.amount / 100 > 100")} {
		for want, amounts := range map[outcome][]string{
			no:        {"10000", "9999", "2", "0", "-5", "9999.99", "10000.00"},
			yes:       {"10001", "10000.5", "100000", "9223372036854775807"},
			undecided: {"10000.0000000000000001", "9223372036854775808", strings.Repeat("9", 400), "1e999", "1e-999", "true", "null", "[1]"},
		} {
			for _, amount := range amounts {
				expect(t, r, want, request("POST "+pay, asForm, "a=b&amount="+amount), request("POST "+pay, asJSON, `{"amount":`+amount+`}`),
					request("POST "+pay, asJSON, `{"amount":"`+amount+`"}`))
			}
		}
		for _, amount := range []string{"1e5", "%2B10001", "+10001", "10001%20", "", "0x2711", "010", "10_001", "10,001", "NaN", "Inf", ".5", "%D9%A1", "1%zz", "{{secret.N}}"} {
			expect(t, r, undecided, request("POST "+pay, asForm, "amount="+amount))
		}
		expect(t, r, yes, request("POST "+pay, asJSON, `{"amount":1e5}`))
	}
	expect(t, when("args.amount > 10000"), yes, toolCall(`{"amount":10000.5}`), toolCall(`{"amount":"10001"}`))
	expect(t, when("args.amount > 10000"), undecided, toolCall(`{}`), request("GET h.test"))
	expect(t, when("body.price * body.count + body.fee >= 100"), yes, posts(pay, asForm, "price=9.5&count=10&fee=5", "price=60&count=1&fee=60")...)
	expect(t, when("body.price * body.count + body.fee >= 100"), no, posts(pay, asForm, "price=9&count=10&fee=9")...)
	expect(t, when("body.price * body.count > 100"), undecided, posts(pay, asForm, "price=4294967296&count=4294967296")...)
}

func TestAFieldThatReceiversDifferAboutIsUndecided(t *testing.T) {
	r := when("has(body.amount) && body.amount > 10000")
	expect(t, r, no, request("POST "+pay), request("POST "+pay+"?other=1", asForm, "amount=5&tag=a&tag=b"), request("POST "+pay, asJSON+"; charset=UTF-8", `{"a":1,"a":2}`))
	expect(t, r, undecided, posts(pay, asForm, "amount=1&amount=20000", "amount=20000&%61mount=1", "Amount=20000", "amount=1&AMOUNT=20000", "amount[]=20000", "amount%5B0%5D=20000",
		"amount=1&amount[]=20000", "[amount]=20000", "amount]=20000", "amount[=20000", "+amount=20000", "amount.x=1", "a=1;amount=20000", "amount%00x=20000", "%u0061mount=20000",
		`{"amount":20000}`, ` {"amount":20000,"x":"&amount=1&"}`, strings.Repeat("a=1&", maxFormFields)+"amount=1")...)
	expect(t, r, undecided, posts(pay, asJSON, `{"amount":1,"amount":20000}`, `{"amount":20000,"\u0061mount":1}`, `{"AMOUNT":20000}`, `{"amount":1,"a_mount":20000}`,
		`{"amount":1}{"amount":20000}`, `{"amount":1,/**/"x":1}`, "\uFEFF{}", `[{"amount":20000}]`, `"amount"`, "amount=20000", `{"amount":1,"x":"&amount=20000&"}`, "{\x00}\x00",
		`{"x":"`+strings.Repeat("x", MaxBody)+`"}`, `{"x":`+strings.Repeat("[", 100)+strings.Repeat("]", 100)+`}`, `{"x":[`+strings.Repeat("0,", maxValues)+`0]}`)...)
	expect(t, r, undecided, request("POST "+pay+"?amount=20000"), request("POST "+pay+"?Amount[]=20000", asForm, "amount=1"), request("POST "+pay+"?amount=20000", asJSON, "{}"),
		request("POST "+pay, "amount=1"), request("POST "+pay, "Content-Type: text/plain", `{"amount":1}`), request("POST "+pay, asJSON, asForm, "{}"),
		request("POST "+pay, asJSON+", text/plain", "{}"), request("POST "+pay, asForm+"; charset=utf-7", "a=1"), request("POST "+pay, asJSON, "Connection: content-type", "{}"),
		request("GET "+pay, "Upgrade: websocket", ""), session("db.test"))
	expect(t, when("'force' in query"), undecided, request("POST "+pay, asForm, "force=1"), request("GET "+pay+"?FORCE=1"))
	expect(t, when("'force' in query"), no, request("POST "+pay+"?a=1", "Content-Type: application/zip", "force=1"))
	expect(t, when("body.exists(k, k == 'force')"), undecided, request("POST "+pay+"?force=1", asForm, "a=1"))
	expect(t, when("has(body.max_tokens)"), undecided, request("POST "+pay, asJSON, `{"maxTokens":1}`))
}

func TestMultipart(t *testing.T) {
	amount := func(text string) string { return "name=\"amount\"\r\n\r\n" + text }
	post := func(parts ...string) *Call {
		contentType, body := multipart(parts...)
		return request("POST "+pay, contentType, body)
	}
	r := when("has(body.amount) && body.amount > 10000")
	expect(t, r, no, post(amount("5"), "name=\"file\"; filename=\"a.png\"\r\nContent-Type: image/png\r\n\r\n\xff\x00"))
	// As .NET, OkHttp and a browser's recorder write them.
	expect(t, r, no, post("name=file; filename=a.png; filename*=utf-8''a.png\r\n\r\nx"), post("name=\"amount\"\r\nContent-Transfer-Encoding: binary\r\n\r\n5"),
		post("name=\"file\"; filename=\"blob\"\r\nContent-Type: audio/webm;codecs=opus\r\n\r\nx"))
	expect(t, r, yes, post(amount("20000")))
	expect(t, r, undecided, post(amount("5"), amount("20000")), post("name=\"x\"; name=\"amount\"\r\n\r\n20000"), post("name*=utf-8''amount\r\n\r\n20000"),
		post("name=\"amount\"; filename=\"x\"\r\n\r\n20000"), post("name=\"amount\"\r\nContent-Transfer-Encoding: base64\r\n\r\n1234"),
		post("name=\"x\"\r\n\r\n\n--xx\nContent-Disposition: form-data; name=amount\n\n20000"), post("name=\"am\\ount\"\r\n\r\n20000"))
}

func TestConditions(t *testing.T) {
	form := func(body string) *Call { return request("POST "+pay, asForm, body) }
	for _, test := range []struct {
		when string
		want outcome
		call *Call
	}{
		{"body.metadata.plan == 'pro'", yes, form("metadata[plan]=pro")},
		{"body.items.exists(i, i.price > 5)", yes, form("items[0][price]=1&items[1][price]=6")},
		{"body.items.map(i, i.price).filter(p, p > 5).size() == 1", yes, form("items[0][price]=1&items[1][price]=6")},
		{"'b' in body.expand && body.expand == ['a', 'b']", yes, form("expand[]=a&expand[]=b")},
		{"'admin' in body.roles", undecided, form("roles[7]=admin")},
		{"body.roles.exists(r, r == 'admin')", undecided, request("POST "+pay, asJSON, `{"roles":{"0":"admin"}}`)},
		{"body.exists(k, true) && size(body) == 2", yes, form("a=1&b=2")},
		{"body.model != 'small'", no, request("POST "+pay, asJSON, `{"model":"small","prompt":"if (ready && model == null)"}`)},
		{"body.currency == 'usd'", undecided, form("currency[]=usd")},
		{"body.currency.lowerAscii() in ['usd', 'eur']", yes, form("currency=USD")},
		{"body.id in [5, 6]", yes, form("id=5")},
		{"body.id in {5: true}", yes, form("id=5")},
		{"body.force == true", yes, form("force=true")},
		{"body.force == true", no, form("force=false")},
		{"body.force == true", undecided, form("force=1")},
		{"body.force", undecided, form("force=1")},
		{"body.a + '/' + body.b == 'x/y'", yes, form("a=x&b=y")},
		{"body.key == '{{secret.K}}'", yes, form("key=%7B%7Bsecret.K%7D%7D")},
		{"double(body.a) > 1.0", undecided, form("a=NaN")},
		{"args.to != null && args.user == {'id': 1}", yes, toolCall(`{"to":"x","user":{"id":1}}`)},
		{"method == 'DELETE' || has(body.x) || path != '' || host != ''", no, toolCall(`{}`)},
		{"host == 'db.test'", yes, session("DB.test")},
		{"has(args.x)", undecided, session("db.test")},
		{"method == 'GET'", stopped, request("HEAD h.test")},
		{"method == 'DELETE'", stopped, request("POST h.test", "X-HTTP-Method: DELETE", "")},
		{"path == '/v1/refunds'", stopped, request("GET h.test/V1//Refunds.json/")},
		{"path.startsWith('/Admin')", stopped, request("GET h.test/adm%C4%B1n/x")},
		{"path.matches('^/admin/[0-9]+$')", stopped, request("GET h.test/ADMIN/1;x")},
		{"path == '/a/'", stopped, request("GET h.test/a/")},
		{"path == '/a'", undecided, request("GET h.test/x/../b")},
		{"!path.startsWith('/repos/Me/') || !path.endsWith('.pdf')", no, request("GET h.test/repos/Me/A.pdf")},
		{"args.l.exists(a, args.l.exists(b, a + b < 0))", undecided, toolCall(`{"l":[` + strings.Repeat("1,", 5000) + `1]}`)},
		{"args.l.exists(a, !(a in args.l))", undecided, toolCall(`{"l":[` + strings.Repeat("1,", 5000) + `1]}`)},
		{"args.l.exists(a, a > 1)", no, toolCall(`{"l":[` + strings.Repeat("1,", 5000) + `1]}`)},
	} {
		expect(t, when(test.when), test.want, test.call)
	}
}

func TestTheBodyIsReadOnceAndOnlyIfNeeded(t *testing.T) {
	reads := 0
	c := request("POST "+pay, asJSON, "")
	c.Body = func() ([]byte, bool) { reads++; return []byte(`{"amount":1}`), true }
	over := "body.amount > 5"
	expect(t, client.Rule{Agents: []string{"other"}, When: over}, no, c)
	expect(t, client.Rule{Requests: []string{"DELETE h.test/other"}, When: over}, no, c)
	expect(t, client.Rule{Requests: []string{"POST h.test"}, Writes: true, When: "host == 'h.test'"}, yes, c)
	if reads != 0 {
		t.Fatalf("the body was read %d times for rules that do not need it", reads)
	}
	setOf(t, when(over), when(over), only("DELETE h.test")).Decide(t.Context(), c)
	if reads != 1 {
		t.Fatalf("the body was read %d times", reads)
	}
}

func TestParsingIsTakenFromTheBudget(t *testing.T) {
	ctx, account := budget.NewMemory(1<<20).Open(t.Context(), budget.Holder{})
	defer account.Close()
	c := request("POST "+pay, asJSON, `{"amount":1,"x":[`+strings.Repeat("0,", maxValues/2)+`0]}`)
	if got := setOf(t, when("body.amount > 5")).Decide(ctx, c).Matches; len(got) != 1 || got[0].Undecided != string(doubtMemory) {
		t.Fatalf("got %+v", got)
	}
}

func TestAFieldIsFoundAndDoubtedAmongAnyNumberOfOthers(t *testing.T) {
	big := when("body.amount > 100")
	for count := range 20 {
		others := ""
		for i := range count {
			others += fmt.Sprintf("f%d=1&", i)
		}
		expect(t, big, no, posts("a.test/", asForm, others+"amount=5", "amount=5&"+others+"z=1")...)
		expect(t, big, yes, posts("a.test/", asForm, others+"amount=500")...)
		expect(t, big, undecided, posts("a.test/", asForm, "amount=5&"+others+"Amount=500", others+"amount=5&amount=5", others+"z=1")...)
	}
}
