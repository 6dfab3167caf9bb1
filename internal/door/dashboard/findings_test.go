package dashboard

import (
	"testing"

	"github.com/sleight-secrets/sleight/client"
)

func TestBeingDueHidesNoOtherFinding(t *testing.T) {
	due, loose, refused := client.Finding{Code: client.FindingRotationDue}, client.Finding{Code: client.FindingLoose}, client.Finding{Code: client.FindingRefused}
	for _, row := range []struct {
		all  findings
		want string
	}{
		{nil, ""}, {findings{due}, ""}, {findings{loose}, "Loose"}, {findings{due, loose}, "Loose"},
		{findings{due, refused}, "Warning"}, {findings{refused, loose}, "Warning"},
	} {
		if got := row.all.Caution(); got != row.want {
			t.Errorf("%+v is marked %q, want %q", row.all, got, row.want)
		}
	}
}
