package messaging

import (
	"net/smtp"
	"testing"

	"github.com/sleight-secrets/sleight/internal/tool/backend"
)

func TestWhenASessionMayStayInTheClear(t *testing.T) {
	for _, c := range []struct {
		loopback   bool
		user, mode string
		want       bool
	}{
		{loopback: true, user: "app", want: true},
		{loopback: true, user: "app", mode: "off", want: true},
		{loopback: true, mode: "required"},
		{user: "app"},
		{user: "app", mode: "off"},
		{},
		{mode: "off", want: true},
	} {
		target := backend.Target{User: c.user, Options: map[string]string{"starttls": c.mode}}
		if upgrade, err := needsTLS(target, false, c.loopback); (err == nil && !upgrade) != c.want {
			t.Errorf("%+v: got %v, %v", c, upgrade, err)
		}
	}
}

func TestLoginAnswersEachPromptOnce(t *testing.T) {
	var auth smtp.Auth = &answers{mechanism: "LOGIN", next: []string{"app", "password"}}
	for _, want := range []string{"app", "password"} {
		if got, err := auth.Next(nil, true); string(got) != want || err != nil {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
	if _, err := auth.Next(nil, true); err == nil {
		t.Error("a third prompt was answered")
	}
}
