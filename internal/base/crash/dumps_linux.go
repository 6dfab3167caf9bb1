package crash

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// ForbidDumps keeps this process's memory out of core dumps, and from debuggers
// and /proc readers of the same user.
func ForbidDumps() error {
	var limit unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_CORE, &limit)
	if err == nil {
		// The hard limit stays at one byte, so that a sandboxed child can set its soft limit to that.
		// Linux ignores a limit of 0 when dumps are piped to a program, and takes 1 to mean none.
		err = unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{Max: min(limit.Max, 1)})
	}
	if err == nil {
		err = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
	}
	if err != nil {
		return fmt.Errorf("turn off core dumps: %w", err)
	}
	return nil
}
