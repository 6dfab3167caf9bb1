package run

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"time"
)

const (
	// sandboxMeetingPlace is for a sandbox, whose processes do not see the run among their ancestors.
	sandboxMeetingPlace = "@sleight-sandbox"
	maxAncestors        = 128
	maxIntroduction     = 64 << 10
	introductionTimeout = time.Minute
)

// Enclosing is what a run tells the processes under it. An MCP client starts its
// servers with little more than HOME and PATH, so they ask over a local socket.
type Enclosing struct {
	// Addr is the server as the command reaches it, and ServerAddr as the run does.
	Addr       string `json:"addr"`
	ServerAddr string `json:"serverAddr"`
	Tenant     string `json:"tenant"`
	Token      string `json:"token"`
	// CA is the run's SLEIGHT_CA, and Roots its bundle.
	CA    string `json:"ca"`
	Roots string `json:"roots"`
	// Proxy is an address that takes plain HTTP.
	Proxy     string `json:"proxy"`
	Sandboxed bool   `json:"sandboxed"`
}

func (l *launch) receiveNestedRuns(w way) {
	introduction := Enclosing{
		Addr: w.api.String(), ServerAddr: l.Client.Addr, Tenant: l.Client.Tenant, Token: string(l.Client.Token),
		CA: l.env.get("SLEIGHT_CA"), Roots: l.bundleFile(), Proxy: w.proxy, Sandboxed: l.Sandbox || l.Enclosing != nil && l.Enclosing.Sandboxed,
	}
	serve := eachConnection(func(conn net.Conn) {
		if isOwnUser(conn) {
			_ = json.NewEncoder(conn).Encode(introduction) // the other side has gone
		}
	})
	if l.Sandbox {
		l.ports.openInside("unix", sandboxMeetingPlace, serve)
		return
	}
	listener, err := listenAtMeetingPlace()
	if err != nil {
		l.Warn(fmt.Sprintf("an MCP server that the command starts will not find this run: %v", err))
		return
	}
	l.ports.keep(listener, serve)
}

// FindEnclosing asks the nearest run above this process. It is nil if there is none.
func FindEnclosing() *Enclosing {
	for pid, left := os.Getppid(), maxAncestors; pid > 0 && left > 0; pid, left = parentOf(pid), left-1 {
		if found := ask(meetingPlace(pid)); found != nil {
			return found
		}
	}
	if runtime.GOOS == "linux" { // elsewhere there is no sandbox, and the name would be a file's
		return ask(sandboxMeetingPlace)
	}
	return nil
}

func ask(place string) *Enclosing {
	conn, err := net.DialTimeout("unix", place, introductionTimeout)
	if err != nil {
		return nil
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(introductionTimeout)) // a socket always takes one
	var found Enclosing
	if !isOwnUser(conn) || json.NewDecoder(io.LimitReader(conn, maxIntroduction)).Decode(&found) != nil {
		return nil
	}
	return &found
}
