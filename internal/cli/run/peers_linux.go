package run

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sleight-secrets/sleight/internal/outbound/handover"
)

const knowsSocketHolders = true

// meetingPlace is the socket at which the run with this process id answers nested runs. It is abstract, so it leaves
// no file and no sandbox reaches it. It names the PID namespace, since containers on one network may reuse an id.
func meetingPlace(pid int) string {
	namespace, _ := os.Readlink("/proc/self/ns/pid") // without /proc, no ancestor is found either
	return fmt.Sprintf("@sleight-run/%s/%d", namespace, pid)
}

func listenAtMeetingPlace() (net.Listener, error) {
	return net.Listen("unix", meetingPlace(os.Getpid()))
}

// isOwnUser checks the other end, since any user can open an abstract socket.
func isOwnUser(conn net.Conn) bool { return handover.IsOwnUser(conn) }

// parentOf is 0 if it is not known.
func parentOf(pid int) int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "\nPPid:\t")
	number, _, _ := strings.Cut(rest, "\n")
	parent, _ := strconv.Atoi(number)
	return parent
}

// listensWithMark reports whether a process that has the mark listens on a TCP port.
func listensWithMark(port int, mark string) bool {
	const listening = "0A"
	suffix := fmt.Sprintf(":%04X", port)
	return holdsWithMark(mark, func(local, _, state string) bool { return state == listening && strings.HasSuffix(local, suffix) })
}

// comesWithMark reports whether a process that has the mark is at the other end of a connection over IPv4.
func comesWithMark(conn net.Conn, mark string) bool {
	// Java's sockets are IPv6, with the same address mapped.
	is := func(listed string, addr net.Addr) bool {
		tcp := addr.(*net.TCPAddr)
		return listed == asListed(tcp.IP.To4(), tcp.Port) || listed == asListed(tcp.IP.To16(), tcp.Port)
	}
	return holdsWithMark(mark, func(local, remote, _ string) bool {
		return is(local, conn.RemoteAddr()) && is(remote, conn.LocalAddr())
	})
}

// asListed spells an address as /proc/net/tcp does.
func asListed(ip net.IP, port int) (text string) {
	for word := range slices.Chunk(ip, 4) {
		text += fmt.Sprintf("%08X", binary.NativeEndian.Uint32(word))
	}
	return fmt.Sprintf("%s:%04X", text, port)
}

func holdsWithMark(mark string, wanted func(local, remote, state string) bool) bool {
	const localAt, remoteAt, stateAt, inodeAt = 1, 2, 3, 9
	var sockets []string
	for _, table := range []string{"/proc/self/net/tcp", "/proc/self/net/tcp6"} {
		data, _ := os.ReadFile(table) // a machine may have no IPv6
		for line := range strings.Lines(string(data)) {
			if fields := strings.Fields(line); len(fields) > inodeAt && wanted(fields[localAt], fields[remoteAt], fields[stateAt]) {
				sockets = append(sockets, "socket:["+fields[inodeAt]+"]")
			}
		}
	}
	if len(sockets) == 0 {
		return false
	}
	processes, _ := filepath.Glob("/proc/[0-9]*") // the pattern is good
	return slices.ContainsFunc(processes, func(process string) bool {
		if env, _ := os.ReadFile(process + "/environ"); !bytes.Contains(env, []byte(mark)) {
			return false
		}
		descriptors, _ := os.ReadDir(process + "/fd") // it may have ended
		return slices.ContainsFunc(descriptors, func(descriptor os.DirEntry) bool {
			target, _ := os.Readlink(process + "/fd/" + descriptor.Name())
			return slices.Contains(sockets, target)
		})
	})
}
