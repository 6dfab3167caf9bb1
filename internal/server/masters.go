package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/sleight-secrets/sleight/internal/keyring"
)

// masters opens the master keys that a Storage names. A key file is read anew
// each time, so a running server follows a rotation that replaces it.
type masters struct {
	storage Storage
}

func (m *masters) open(_ context.Context, name string) (keyring.Master, error) {
	return keyring.ReadKeyFile(name)
}

func (m *masters) close() error { return nil }

// openOrCreate makes a key file that is missing.
func (m *masters) openOrCreate(ctx context.Context, name string) (keyring.Master, error) {
	master, err := m.open(ctx, name)
	if !errors.Is(err, fs.ErrNotExist) {
		return master, err
	}
	if err := keyring.CreateKeyFile(name); err != nil {
		return nil, fmt.Errorf("create the master key: %w", err)
	}
	return m.open(ctx, name)
}

// first is the master key of a new database: the one that is there, or else a new file.
func (m *masters) first(ctx context.Context) (keyring.Unlocked, error) {
	master, err := m.openOrCreate(ctx, m.storage.masterKey())
	if err != nil {
		return keyring.Unlocked{}, err
	}
	check, err := keyring.NewKeyCheck(ctx, master)
	if err != nil {
		return keyring.Unlocked{}, fmt.Errorf("use the master key: %w", err)
	}
	return keyring.Unlocked{Master: master, Check: check}, nil
}

// try opens a master key, and proves that it made the check.
func (m *masters) try(ctx context.Context, name string, check []byte) (keyring.Master, error) {
	master, err := m.open(ctx, name)
	if err != nil {
		return nil, err
	}
	return master, keyring.VerifyKeyCheck(ctx, master, check)
}

// unlock is a keyring.Unlock. It takes the master key or the new one, whichever made the check.
func (m *masters) unlock(ctx context.Context, check []byte) (keyring.Master, error) {
	name := m.storage.masterKey()
	master, err := m.try(ctx, name, check)
	if err == nil {
		return master, nil
	}
	master, newErr := m.try(ctx, m.storage.newMasterKey(), check)
	if newErr == nil {
		return master, nil
	}
	if isNotTheKey(err) && !isNotTheKey(newErr) {
		name, err = m.storage.newMasterKey(), newErr
	}
	return nil, explainUnlock(name, err)
}

func isNotTheKey(err error) bool {
	return errors.Is(err, keyring.ErrWrongMasterKey) || errors.Is(err, fs.ErrNotExist)
}

func explainUnlock(name string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the master key %s is missing, and the data opens with no other; put the file back, or point --master-key at it. Nothing was changed", name)
	case errors.Is(err, keyring.ErrWrongMasterKey):
		return fmt.Errorf("%s: %w; point --master-key at the right one. Nothing was changed", name, err)
	default:
		return fmt.Errorf("%w. Nothing was changed", err)
	}
}

// checkNew proves that a server could follow a rotation to its --new-master-key.
func (m *masters) checkNew(ctx context.Context) error {
	if m.storage.NewMasterKey == "" {
		return nil
	}
	master, err := m.open(ctx, m.storage.NewMasterKey)
	if err == nil {
		_, err = keyring.NewKeyCheck(ctx, master)
	}
	if err != nil {
		return fmt.Errorf("--new-master-key: %w", err)
	}
	return nil
}
