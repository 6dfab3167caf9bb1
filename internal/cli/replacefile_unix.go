//go:build unix

package cli

import (
	"io/fs"
	"os"
	"syscall"
)

func copyOwner(file *os.File, original fs.FileInfo) error {
	stat, ok := original.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	return file.Chown(int(stat.Uid), int(stat.Gid))
}
