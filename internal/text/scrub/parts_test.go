package scrub

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

const base62 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

func randomValue(random *rand.Rand, alphabet string, size int) string {
	value := make([]byte, size)
	for i := range value {
		value[i] = alphabet[random.IntN(len(alphabet))]
	}
	return string(value)
}

func TestEveryLongPartOfARandomValueIsMasked(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for size := minRandom; size <= 75; size++ {
		value := randomValue(random, base62, size)
		s := scrubberOf(value)
		for start := range size {
			for end := start + blockSize; end <= size; end++ {
				if start > 0 && end < size && end-start < minRandom {
					continue
				}
				part := strings.ToUpper(value[start:end])
				if got := s.String(`"` + part + `" is wrong`); got != `"`+masked+`" is wrong` {
					t.Fatalf("bytes %d to %d of %d became %q", start, end, size, got)
				}
			}
		}
	}
}

func TestPartsInTheirSettings(t *testing.T) {
	const token = "Zx81LqPw0aB7nVc3Ty6KdM2sHf9G"
	for _, tt := range []struct{ name, value, input, want string }{ // # is the placeholder
		{"the first 20", "sk_live_" + token, "bad key sk_live_" + token[:12] + "… sent", "bad key #… sent"},
		{"all but one", "sk_live_" + token, "'xxxsk_live_" + token[:27] + "'", "'xxx#'"},
		{"halves in two events", token, "data: " + token[:14] + "\n\ndata: " + token[14:] + "\n\n", "data: #\n\ndata: #\n\n"},
		{"a part in base64", token, b64(token[:15]), "#"},
		{"a part, escaped", token, eachByte("%%%02x", token[:13]), "#"},
		{"a password's part", "postgres://app:" + token + "@db.example.com/app", "password " + token[:16], "password #"},
		{"a key in settings", "Server=db;Password=" + token, "Server=db; " + token[:16], "Server=db; #"},
		{"a line of a key file", pem, strings.Fields(pemBody)[1], "#"},
		{"the margin hides a guess", token, token[:12] + token[12:20] + " " + token[:12] + "wrongone", "# #"},
		{"the public prefix", "sk-ant-api03-" + token, "sk-ant-api03-" + token[:11], ""},
		{"a region at the end", token + "-us21", token[17:] + "-us21 " + token + "-us21", token[17:] + "-us21 #"},
		{"a bot's ids", "xoxb-1234567890123-9876543210987-" + token, "xoxb-1234567890123-9876543210987-" + token[:11], ""},
		{"a URL's scheme and host", "postgres://app:" + token + "@db.example.com/app", "postgres://app:" + token[:11] + " @db.example.com/app", ""},
		{"a webhook's host", "https://hooks.example.com/services/" + token, "https://hooks.example.com/services/" + token[:11], ""},
		{"a JWT's claims", "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxMjM0NTY3ODkwIn0." + token, "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxMjM0NTY3ODkwIn0." + token[:11], ""},
		{"words", "CorrectHorseBatteryStaple2031", "CorrectHorseBatteryStaple", ""},
		{"words around a password", "Server=db.example.com;Password=Xk39fLq2Zp", "Server=db.example.com;Password=Xk39fLq2Z", ""},
	} {
		want := strings.ReplaceAll(tt.want, "#", masked)
		if want == "" {
			want = tt.input
		}
		if got := scrubbed(t, scrubberOf(tt.value), Text, tt.input); got != want {
			t.Errorf("%s:\ngot  %q\nwant %q", tt.name, got, want)
		}
	}
}

func TestNearlyAllRandomValuesLookRandom(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, alphabet := range []string{base62, base64Digits, base62 + "-_", "0123456789abcdef", "0123456789", base62[:26] + "234567", base62[26:], base62 + "!#$%&*@^"} {
		const samples = 2000
		missed := 0
		for range samples {
			if _, ok := randomAfter(randomValue(random, alphabet, minRandom)); !ok {
				missed++
			}
		}
		if missed > samples/100 {
			t.Errorf("%d of %d values of %s were not taken for random", missed, samples, alphabet)
		}
	}
}

func TestUTF16StaysUTF16(t *testing.T) {
	for _, value := range []string{key, apiKey, "pässwörd-çà", "секретный-ключ"} {
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			for _, text := range []string{"\ufeff{\"é\":\"#\",\"世界\":1}", "#"} {
				input, want := inUTF16(strings.ReplaceAll(text, "#", value), order), inUTF16(strings.ReplaceAll(text, "#", masked), order)
				for _, f := range formats {
					if got := scrubbed(t, scrubberOf(value), f, input); got != want {
						t.Errorf("%s in %v, format %d: got %q", value, order, f, got)
					}
				}
			}
		}
	}
}

func TestANameIsMaskedInAnyCase(t *testing.T) {
	if got := scrubberOf("abcD-efgH1").Name("X-Abcd-Efgh1-Id"); got != "X-"+masked+"-Id" {
		t.Errorf("got %q", got)
	}
}

func TestEncodedTextIsNeverRuledOut(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	ruledOut := 0
	for range 20_000 {
		data := make([]byte, blockSize+random.IntN(8))
		for i := range data {
			data[i] = byte(random.UintN(256))
		}
		if !mayEncodeText([]byte(base64.RawStdEncoding.EncodeToString(data))) {
			ruledOut++
		}
		at := random.IntN(len(data) - blockSize + 1)
		for i := range blockSize {
			data[at+i] &= 0x7f
		}
		for _, run := range []string{base64.RawStdEncoding.EncodeToString(data), base64.RawURLEncoding.EncodeToString(data), hex.EncodeToString(data)} {
			if run = "id_"[:random.IntN(4)] + run; !mayEncodeText([]byte(run)) {
				t.Fatalf("%s holds a block of ASCII, and would not be decoded", run)
			}
		}
	}
	if ruledOut < 19_000 {
		t.Errorf("only %d of 20,000 random runs are spared the decoding", ruledOut)
	}
}

func TestRunsAreThoseThatAPlainSearchFinds(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 20_000 {
		data := []byte(randomValue(random, strings.Repeat("a", 1+random.IntN(20))+" ", random.IntN(120)))
		from, size := random.IntN(len(data)+1), 1+random.IntN(30)
		var got, want [][2]int
		for start, end := range inToken.runs(data, from, size) {
			got = append(got, [2]int{start, end})
		}
		start := from
		for word := range bytes.SplitSeq(data[from:], []byte(" ")) {
			if len(word) >= size {
				want = append(want, [2]int{start, start + len(word)})
			}
			start += len(word) + 1
		}
		if !slices.Equal(got, want) {
			t.Fatalf("runs of %d in %q from %d: %v, want %v", size, data, from, got, want)
		}
	}
}
