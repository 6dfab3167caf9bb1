package file

import (
	"encoding/gob"
	"fmt"
	"os"
	"regexp"
	"testing"
)

func TestWorkerIsConfinedAndEndsWithTheServer(t *testing.T) {
	worker, stdin, stdout, err := startWorker(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var ready bool
	if err := gob.NewDecoder(stdout).Decode(&ready); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"environ": `^GOMAXPROCS=2\x00$`,
		"limits":  `(?s)Max file size +0 +0 .*Max core file size +0 +[01] .*Max open files +0 +0 `,
	} {
		got, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", worker.Process.Pid, name))
		if name == "environ" && os.IsPermission(err) {
			continue // the worker is not dumpable, so only root may look
		}
		if err != nil || !regexp.MustCompile(want).Match(got) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	_ = stdin.Close()
	if _ = worker.Wait(); worker.ProcessState.ExitCode() != exitOrphaned {
		t.Errorf("the worker ended with %v", worker.ProcessState)
	}
}
