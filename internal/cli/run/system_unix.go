//go:build unix

package run

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/sleight-secrets/sleight/internal/outbound/sandbox"
)

func systemRoots() []byte { return []byte(sandbox.SystemRoots()) }

func passedSignals() []os.Signal {
	return []os.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2}
}

// reachedCommand reports whether the command has had this signal already, as when Ctrl-C goes to the whole foreground
// group. Go does not tell who sent a signal, so any SIGINT or SIGQUIT in the foreground is taken for the keyboard's.
func reachedCommand(signal os.Signal) bool {
	if signal != syscall.SIGINT && signal != syscall.SIGQUIT {
		return false
	}
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer terminal.Close()
	foreground, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	return err == nil && foreground == syscall.Getpgrp()
}
