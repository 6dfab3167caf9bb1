package doctor

import (
	"context"
	"strings"
	"sync"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
)

// sandboxProbe tries the sandbox until it has worked once, since each try starts a process.
type sandboxProbe struct {
	mu    sync.Mutex
	works bool
}

func (d *Doctor) checkSandbox(ctx context.Context) error {
	d.probe.mu.Lock()
	defer d.probe.mu.Unlock()
	if d.probe.works {
		return nil
	}
	err := d.parts.Sandbox.Check(ctx)
	d.probe.works = err == nil
	return err
}

// withSandbox adds what the machine lacks for a report's tools, which can change while the tenant does not.
func (d *Doctor) withSandbox(ctx context.Context, r *report) []client.Finding {
	if len(r.sandboxed) == 0 {
		return r.findings
	}
	const install = "sudo apt install bubblewrap"
	var f client.Finding
	if d.parts.Sandbox.Unconfined() {
		f = warning(client.FindingNoSandbox, install, "%s can read the server's files and its master key, as it has no sandbox; "+
			"install bubblewrap on its machine, and start it again without --unsafe-no-sandbox", toolNames(r.sandboxed))
	} else if err := d.checkSandbox(ctx); problem.Is(err, client.CodeToolUnavailable) {
		cause := strings.TrimPrefix(problem.From(err).Detail, "this tool starts a process, and ")
		f = broken(client.FindingNoSandbox, "", "%s cannot start a process: %s", toolNames(r.sandboxed), cause)
		if strings.Contains(cause, "apt install bubblewrap") {
			f.Fix = install
		}
	} else {
		return r.findings
	}
	f.Tools = r.sandboxed
	return insertBefore(r.findings, rankOf(f), f)
}
