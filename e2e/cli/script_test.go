//go:build unix

package cli_test

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestScripts runs each script against a server of its own. In commands and in
// files, $VALUE is random and $API is the URL of an API that echoes.
func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir:   "testdata",
		Setup: setUp,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"sleight":  runSleight,
			"status":   checkStatus,
			"capture":  capture,
			"printf":   printf,
			"holds":    holds,
			"received": received,
		},
	})
}

type worldKey struct{}

func worldOf(ts *testscript.TestScript) *world { return ts.Value(worldKey{}).(*world) }

func setUp(env *testscript.Env) error {
	t := env.T().(testing.TB)
	w := newWorld(t)
	env.Values[worldKey{}] = w
	_, port, _ := strings.Cut(w.api.Host(), ":")
	env.Vars = append(append(env.Vars, w.env()...), "VALUE="+w.canary, "API="+w.api.URL, "API_PORT="+port, "CLOSED=http://"+refusingAddr(t))
	files, err := os.ReadDir(env.WorkDir)
	for _, file := range files {
		if name := filepath.Join(env.WorkDir, file.Name()); !file.IsDir() {
			data, readErr := os.ReadFile(name)
			text := strings.NewReplacer("$VALUE", w.canary, "$API", w.api.URL).Replace(string(data))
			err = errors.Join(err, readErr, os.WriteFile(name, []byte(text), 0o600))
		}
	}
	return err
}

// refusingAddr is a port that the test holds without listening on it: the near end of a connection.
func refusingAddr(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn.LocalAddr().String()
}

// runSleight runs the CLI, and holds every run of every script to the canary.
func runSleight(ts *testscript.TestScript, neg bool, args []string) {
	err := ts.Exec("sleight", args...)
	worldOf(ts).checkOutput(ts.ReadFile("stdout") + ts.ReadFile("stderr"))
	status := 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	ts.Setenv("STATUS", strconv.Itoa(status))
	if neg != (status != 0) {
		ts.Fatalf("unexpected exit status %d", status)
	}
}

// status N checks the last run's exit status.
func checkStatus(ts *testscript.TestScript, _ bool, args []string) {
	if got := ts.Getenv("STATUS"); got != args[0] {
		ts.Fatalf("the exit status was %s", got)
	}
}

// capture NAME REGEXP sets a variable to the first group that matches in stdout.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("no match in stdout")
	}
	ts.Setenv(args[0], match[1])
}

func unescape(ts *testscript.TestScript, text string) string {
	text, err := strconv.Unquote(`"` + strings.ReplaceAll(text, `"`, `\"`) + `"`)
	ts.Check(err)
	return text
}

// printf FILE TEXT writes text with Go's escapes.
func printf(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(unescape(ts, args[1])), 0o600))
}

// holds KEY TEXT checks a secret's exact value, given with Go's escapes.
func holds(ts *testscript.TestScript, _ bool, args []string) {
	if got, want := worldOf(ts).valueOf(args[0]), unescape(ts, args[1]); got != want {
		ts.Fatalf("%s holds %q, want %q", args[0], got, want)
	}
}

// received [TEXT] checks all that the API got since it was last asked.
func received(ts *testscript.TestScript, _ bool, args []string) {
	if got, want := worldOf(ts).received(), strings.Join(args, " "); got != want {
		ts.Fatalf("the API received %q, want %q", got, want)
	}
}
