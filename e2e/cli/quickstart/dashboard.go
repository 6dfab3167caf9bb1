//go:build unix

package quickstart

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"strings"
)

// pause tells descriptor 3 that the shell has come this far, and waits for a line on descriptor 4.
const pause = "echo >&3; read -r <&4\n"

func runWithPause(shell *exec.Cmd, meanwhile func()) error {
	paused, announce, pausedErr := os.Pipe()
	resumed, resume, resumeErr := os.Pipe()
	defer paused.Close()
	defer resume.Close()
	shell.ExtraFiles = []*os.File{announce, resumed}
	if err := cmp.Or(pausedErr, resumeErr); err != nil {
		return err
	}
	if err := errors.Join(shell.Start(), announce.Close(), resumed.Close()); err != nil {
		return err
	}
	// If the shell has died instead, Wait says how.
	if _, err := paused.Read(make([]byte, 1)); err == nil {
		meanwhile()
		_, _ = resume.WriteString("\n")
	}
	return shell.Wait()
}

// visitDashboard signs in with the link that the terminal shows, and looks for the quickstart's secret.
func visitDashboard(ctx context.Context, terminal string) error {
	output, err := os.ReadFile(terminal)
	links := submatches(`(?m)^(http://\S+/signin\S+)$`, string(output))
	if err != nil || len(links) != 1 {
		return cmp.Or(err, errors.New("no sign-in link was printed"))
	}
	address, code, _ := strings.Cut(links[0], "#code=")
	jar, _ := cookiejar.New(nil) // it never fails
	browser := &http.Client{Jar: jar}
	defer browser.CloseIdleConnections()

	signIn, err := load(ctx, browser, address, nil)
	if err != nil {
		return err
	}
	home, err := load(ctx, browser, address, url.Values{"code": {code}, "csrf": submatches(`name="csrf" value="([^"]+)"`, signIn)})
	styles := submatches(`rel="stylesheet" href="([^"]+)"`, home)
	if err != nil || !strings.Contains(home, "EXAMPLE_KEY") || len(styles) == 0 {
		return cmp.Or(err, fmt.Errorf("the first page lacks the secret or its style: %s", home))
	}
	origin, _, _ := strings.Cut(address, "/signin")
	_, err = load(ctx, browser, origin+styles[0], nil)
	return err
}

// load gets a page, or posts a form to it.
func load(ctx context.Context, browser *http.Client, address string, form url.Values) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, strings.NewReader(form.Encode()))
	if err != nil {
		return "", err
	}
	if form != nil {
		req.Method = http.MethodPost
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	resp, err := browser.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s", req.Method, address, resp.Status)
	}
	return string(page), err
}
