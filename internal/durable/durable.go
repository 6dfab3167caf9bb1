// Package durable writes private files that are whole or absent after a crash.
package durable

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// Create writes a file with mode 0600, and fails if it exists.
func Create(path string, data []byte) error { return write(path, data, os.Link) }

// Replace writes a file with mode 0600, in the place of any that exists.
func Replace(path string, data []byte) error { return write(path, data, os.Rename) }

func write(path string, data []byte, publish func(from, to string) error) error {
	dir := filepath.Dir(path)
	file, err := os.CreateTemp(dir, "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := publish(file.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}

// SyncDir makes a folder's entries survive a power cut.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a folder
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
