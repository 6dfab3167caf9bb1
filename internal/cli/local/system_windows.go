package local

import (
	"io"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"github.com/gofrs/flock"
	"golang.org/x/sys/windows"
)

// hold writes its process's id beside the lock, since Windows does not tell who has one.
// It waits for the lock, because holder takes it for a moment to see whether it is free.
func hold(path string) (io.Closer, error) {
	if err := os.WriteFile(path+".pid", []byte(strconv.Itoa(os.Getpid())), 0o600); err != nil {
		return nil, err
	}
	lock := flock.New(path)
	return lock, lock.Lock()
}

// holder is the process that has the lock.
func holder(path string) (pid int, held bool) {
	if !isLocked(path) {
		return 0, false
	}
	text, _ := os.ReadFile(path + ".pid") // 0 stands for unknown
	pid, _ = strconv.Atoi(string(text))
	return pid, true
}

// terminate kills the server, and so cuts off its calls: a process without a console gets no signals.
func terminate(process *os.Process) error { return process.Kill() }

// detach lets a process outlive this one's console, and keeps Ctrl-C from it.
func detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.DETACHED_PROCESS | windows.CREATE_NEW_PROCESS_GROUP}
}
