package dashboard

import (
	"crypto/hmac"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/sleight-secrets/sleight/client"
)

// maxNoticeSize keeps the cookie within the 4 KiB that browsers store.
const maxNoticeSize = 2500

// notice says what a form did. It crosses the redirect in a signed cookie.
type notice struct {
	Text     string
	Warnings []string
}

func did(format string, args ...any) notice { return notice{Text: fmt.Sprintf(format, args...)} }

func (n notice) warn(warnings ...string) notice {
	n.Warnings = append(n.Warnings, warnings...)
	return n
}

// done sends the browser on to a page that shows the notice.
func (r *request) done(n notice, target string) error {
	text := strings.Join(append([]string{n.Text}, n.Warnings...), "\n")
	encoded := base64.RawURLEncoding.EncodeToString([]byte(strings.ToValidUTF8(text[:min(len(text), maxNoticeSize)], "")))
	r.setCookie(noticeCookie, client.Plaintext(encoded+"."+r.sign("notice "+encoded)), time.Minute)
	http.Redirect(r.w, r.Request, target, http.StatusSeeOther)
	return nil
}

// takeNotice reads the notice, so that it shows once.
func (r *request) takeNotice() notice {
	encoded, signature, found := strings.Cut(string(r.cookie(noticeCookie)), ".")
	if !found {
		return notice{}
	}
	r.setCookie(noticeCookie, "", 0)
	text, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || !hmac.Equal([]byte(signature), []byte(r.sign("notice "+encoded))) {
		return notice{}
	}
	lines := strings.Split(string(text), "\n")
	return notice{Text: lines[0], Warnings: lines[1:]}
}
