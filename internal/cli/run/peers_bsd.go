//go:build unix && !linux

package run

import (
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
)

// macOS and the BSDs have no /proc to read, so this file asks ps and lsof. Without lsof, no process is found.
const knowsSocketHolders = true

// outputOf ignores the exit status, since ps and lsof also fail when they merely find nothing.
func outputOf(program string, args ...string) string {
	output, _ := exec.Command(program, args...).Output()
	return strings.TrimSpace(string(output))
}

// parentOf is 0 if it is not known.
func parentOf(pid int) int {
	parent, _ := strconv.Atoi(outputOf("/bin/ps", "-o", "ppid=", "-p", strconv.Itoa(pid)))
	return parent
}

// listensWithMark reports whether a process that has the mark listens on a TCP port.
func listensWithMark(port int, mark string) bool {
	return anyHasMark(strings.Fields(outputOf("lsof", "-nPt", "-sTCP:LISTEN", fmt.Sprintf("-iTCP:%d", port))), mark)
}

// comesWithMark reports whether a process that has the mark is at the other end of a connection.
func comesWithMark(conn net.Conn, mark string) bool {
	var pid string
	var holders []string
	port := conn.RemoteAddr().(*net.TCPAddr).Port
	// lsof prints a line pPID for each process, and then nLOCAL->REMOTE for each of its connections.
	for line := range strings.FieldsSeq(outputOf("lsof", "-nP", "-Fpn", fmt.Sprintf("-iTCP:%d", port))) {
		if line[0] == 'p' {
			pid = line[1:]
		} else if line == fmt.Sprintf("n%s->%s", conn.RemoteAddr(), conn.LocalAddr()) {
			holders = append(holders, pid)
		}
	}
	return anyHasMark(holders, mark)
}

// anyHasMark looks in the environment of each process, which the e of "ps eww" prints.
func anyHasMark(pids []string, mark string) bool {
	return slices.ContainsFunc(pids, func(pid string) bool { return strings.Contains(outputOf("/bin/ps", "eww", "-p", pid), mark) })
}
