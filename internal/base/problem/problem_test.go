package problem

import (
	"errors"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
)

func TestNamingAFieldKeepsTheCauseForTheLog(t *testing.T) {
	cause := errors.New("the link is cut")
	err := In("manifest", In("tool t", Caused(cause, client.CodeStoreUnavailable, "try again")))
	if p := From(err); p.Detail != "manifest: tool t: try again" || p.Code != client.CodeStoreUnavailable {
		t.Errorf("the caller sees %+v", p)
	}
	if !errors.Is(err, cause) || !strings.Contains(err.Error(), cause.Error()) {
		t.Errorf("the log gets %v", err)
	}
}
