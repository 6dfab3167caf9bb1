package cli

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

func isSpecialFile(name string) bool {
	info, err := os.Stat(name)
	return err == nil && !info.Mode().IsRegular()
}

// replaceFile swaps a file's contents in one step, unless they are no longer
// before. It keeps the file's mode and owner, and a symbolic link to it.
func replaceFile(name string, before, after []byte) error {
	name, err := filepath.EvalSymlinks(name)
	if err != nil {
		return err
	}
	info, err := os.Stat(name)
	if err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(name), filepath.Base(name)+".sleight-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := fillLike(temp, info, after); err != nil {
		return err
	}
	if current, err := os.ReadFile(name); err != nil {
		return err
	} else if !bytes.Equal(current, before) {
		return errors.New("it has changed since it was read")
	}
	return os.Rename(temp.Name(), name)
}

func fillLike(file *os.File, original fs.FileInfo, data []byte) error {
	_, err := file.Write(data)
	return errors.Join(err, copyOwner(file, original), file.Chmod(original.Mode().Perm()), file.Sync(), file.Close())
}
