package doctor

import (
	"strconv"
	"time"

	"github.com/sleight-secrets/sleight/client"
)

// RenewGrant is the words of the command that brings back a grant that has expired, again for a while.
func RenewGrant(key, agent string) []string {
	return []string{"secret", "grant", key, agent, "--for", "1h"}
}

// notGranted is a broken finding for an agent that lacks a grant. It says so if the agent had one.
func (t *tenant) notGranted(key, agent, format string, args ...any) client.Finding {
	f := broken(client.FindingNotGranted, t.command("secret", "grant", key, agent), format, args...)
	if expiry, ok := t.expired[holding{key, agent}]; ok {
		f.Detail, f.Fix = f.Detail+": the grant expired at "+expiry.String(), t.command(RenewGrant(key, agent)...)
	}
	return f
}

// withRotationsDue adds the secrets whose value has grown too old, which happens while the tenant does not change.
func (r *report) withRotationsDue(findings []client.Finding, now time.Time) []client.Finding {
	var due []client.Finding
	for _, s := range r.rotating {
		if !s.RotationDue(now) {
			continue
		}
		age := s.RotateAfterDays + int(now.Sub(time.UnixMilli(s.RotationDueAt))/(24*time.Hour))
		f := warning(client.FindingRotationDue, r.tenant.command("secret", "rotate", s.Key),
			"secret %s is due for rotation: its value is %s old, and is to be replaced after %s", s.Key, days(age), days(s.RotateAfterDays))
		f.Secret = s.Key
		due = append(due, f)
	}
	return insertBefore(findings, rankWarning, due...)
}

func days(n int) string {
	if n == 1 {
		return "1 day"
	}
	return strconv.Itoa(n) + " days"
}

// rotating lists the secrets that have rotateAfterDays, by key.
func (t *tenant) rotating() (secrets []*client.Secret) {
	for _, key := range sortedKeys(t.secrets) {
		if t.secrets[key].RotateAfterDays > 0 {
			secrets = append(secrets, t.secrets[key])
		}
	}
	return secrets
}
