//go:build unix

package cli_test

import (
	"testing"

	"github.com/sleight-secrets/sleight/e2e/cli/quickstart"
)

func TestQuickstart(t *testing.T) {
	t.Parallel()
	quickstart.FromSource(t)
}
