//go:build !linux

package run

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
)

// meetingPlace is the socket at which the run with this process id answers nested runs. It is in the
// cache folder, which depends only on a variable that MCP clients pass on: HOME, or LOCALAPPDATA.
func meetingPlace(pid int) string {
	cache, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(cache, "sleight-runs", fmt.Sprintf("%d.sock", pid))
}

func listenAtMeetingPlace() (net.Listener, error) {
	place := meetingPlace(os.Getpid())
	if place == "" {
		return nil, os.ErrNotExist
	}
	if err := os.MkdirAll(filepath.Dir(place), 0o700); err != nil {
		return nil, err
	}
	_ = os.Remove(place) // a run that was killed may have had this id
	return net.Listen("unix", place)
}

// isOwnUser is true because only this user can open the socket's folder.
func isOwnUser(net.Conn) bool { return true }
