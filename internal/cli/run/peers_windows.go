package run

import (
	"net"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Sleight does not ask Windows which process holds a socket. So Java gets no port
// of its own, and no loopback server counts as the command's.
const knowsSocketHolders = false

func listensWithMark(int, string) bool { return false }

func comesWithMark(net.Conn, string) bool { return false }

// parentOf is 0 if it is not known.
func parentOf(pid int) int {
	snapshot, err := windows.CreateToolhelp32Snapshot(windows.TH32CS_SNAPPROCESS, 0)
	if err != nil {
		return 0
	}
	defer func() { _ = windows.CloseHandle(snapshot) }()
	entry := windows.ProcessEntry32{Size: uint32(unsafe.Sizeof(windows.ProcessEntry32{}))}
	for err = windows.Process32First(snapshot, &entry); err == nil; err = windows.Process32Next(snapshot, &entry) {
		if int(entry.ProcessID) == pid {
			return int(entry.ParentProcessID)
		}
	}
	return 0
}
