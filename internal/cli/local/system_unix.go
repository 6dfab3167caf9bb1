//go:build unix

package local

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// hold takes an fcntl lock and not an flock, since the kernel then tells other processes who has it.
func hold(path string) (io.Closer, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.FcntlFlock(file.Fd(), syscall.F_SETLK, &syscall.Flock_t{Type: syscall.F_WRLCK}); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// holder is the process that has the lock. Its id is 0 if it is in another container.
// That process must not ask, because closing any descriptor of the file drops its lock.
func holder(path string) (pid int, held bool) {
	file, err := os.Open(path)
	if err != nil {
		return 0, false
	}
	defer file.Close()
	lock := syscall.Flock_t{Type: syscall.F_RDLCK}
	if err := syscall.FcntlFlock(file.Fd(), syscall.F_GETLK, &lock); err != nil || lock.Type == syscall.F_UNLCK {
		return 0, false
	}
	return max(int(lock.Pid), 0), true
}

func terminate(process *os.Process) error { return process.Signal(syscall.SIGTERM) }

// detach lets a process outlive this one's terminal. It also closes the descriptors that this one
// inherited: if the server kept a pipe of the caller's open, the caller would wait for its end for ever.
func detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	open, _ := os.ReadDir("/dev/fd") // if they cannot be listed, they stay open
	last := 2
	for _, entry := range open {
		if fd, err := strconv.Atoi(entry.Name()); err == nil {
			last = max(last, fd)
		}
	}
	cmd.ExtraFiles = make([]*os.File, last-2) // entry i is descriptor 3+i, and nil closes it
}
