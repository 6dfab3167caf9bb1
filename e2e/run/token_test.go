//go:build unix

package run_test

import (
	"bufio"
	"io"
	"strings"
	"syscall"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/testkit/backendtest"
	. "github.com/sleight-secrets/sleight/internal/testkit/sleighttest"
	"github.com/sleight-secrets/sleight/internal/testkit/testenv"
)

// sleepingRun is a run that was stopped, as on a sleeping laptop, until its token expired.
type sleepingRun struct {
	token client.Token
	wake  func()
	// finish lets the command send the key to the vendor, and returns all that the run said.
	finish func() string
}

func (w *world) sleepingRun() sleepingRun {
	t := w.t
	testenv.Program(t, "curl")
	cmd := w.run([]string{"--ttl", "3s"}, "sh", "-c", `echo $SLEIGHT_TOKEN; read go; curl -sS -H "Authorization: Bearer $KEY" $0`, "https://"+vendor+"/awake")
	var said strings.Builder
	cmd.Stderr = &said
	in, out := Must(cmd.StdinPipe())(t), bufio.NewReader(Must(cmd.StdoutPipe())(t))
	OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Process.Kill() })
	text := client.Plaintext(strings.TrimSpace(Must(out.ReadString('\n'))(t)))
	token := Must(w.Owner.As(text).Self(t.Context()))(t)
	token.Token = text
	OK(t, cmd.Process.Signal(syscall.SIGSTOP))
	backendtest.Eventually(t, "the token expires", func() bool { return !w.works(token) })
	return sleepingRun{token: token, wake: func() { OK(t, cmd.Process.Signal(syscall.SIGCONT)) }, finish: func() string {
		OK(t, in.Close())
		Must(io.ReadAll(out))(t)
		_ = cmd.Wait() // the vendor shows whether the request came
		return said.String()
	}}
}

func (w *world) works(token client.Token) bool {
	_, err := w.Owner.As(token.Token).Self(w.t.Context())
	return err == nil
}

func TestARunOutlastsSleepButNotARevoke(t *testing.T) {
	onIsland(t, func(w *world) {
		revoked, kept := w.sleepingRun(), w.sleepingRun()
		OK(w.t, w.Owner.RevokeToken(w.t.Context(), revoked.token.ID))
		revoked.wake()
		kept.wake()
		backendtest.Eventually(w.t, "the token works again", func() bool { return w.works(kept.token) })
		// A second renewal shows that the other run has had its turn too.
		expiry := func() int64 { return Must(w.Owner.As(kept.token.Token).Self(w.t.Context()))(w.t).ExpiresAt }
		first := expiry()
		backendtest.Eventually(w.t, "the token is renewed again", func() bool { return expiry() > first })

		wantText(w.t, revoked.finish(), "token was revoked", "start the command again")
		wantEqual(w.t, len(w.isle.Received(vendor)), 0)
		wantNoText(w.t, kept.finish(), "agent's token")
		w.wantKeyAt("/awake")
		wantEqual(w.t, len(Must(w.Owner.Tokens(w.t.Context()))(w.t)), 1) // the one that the world made for bot
	})
}

func TestOnlyAnAgentsTokenIsRevived(t *testing.T) {
	onIsland(t, func(w *world) {
		t, ctx, second := w.t, w.t.Context(), new(int64(1))
		admin := Must(w.Owner.CreateToken(ctx, client.NewToken{Name: "ada", Role: client.RoleAdmin, TTLSeconds: second}))(t)
		agent := Must(w.Owner.CreateAgentToken(ctx, "bot", client.NewAgentToken{}))(t)
		step := Must(w.Owner.As(agent.Token).CreateAgentToken(ctx, "bot", client.NewAgentToken{Step: "none"}))(t)
		Must(w.Owner.RenewToken(ctx, agent.ID, client.Renewal{TTLSeconds: 1}))(t)
		backendtest.Eventually(t, "the tokens expire", func() bool { return !w.works(admin) && !w.works(agent) })

		revival := client.Renewal{TTLSeconds: 600, Revive: true}
		_, err := w.Owner.RenewToken(ctx, admin.ID, revival)
		WantProblem(t, err, client.CodeConflict)
		_, err = w.Owner.RenewToken(ctx, agent.ID, client.Renewal{TTLSeconds: 600})
		WantProblem(t, err, client.CodeConflict)
		_, err = w.Owner.As(agent.Token).RenewToken(ctx, agent.ID, revival)
		WantProblem(t, err, client.CodeUnauthenticated)

		Must(w.Owner.RenewToken(ctx, agent.ID, revival))(t)
		wantEqual(t, w.works(agent), true)
		wantEqual(t, w.works(step), false)
	})
}
