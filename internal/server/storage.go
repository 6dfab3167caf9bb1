package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/sleight-secrets/sleight/internal/datadir"
	"github.com/sleight-secrets/sleight/internal/keyring"
	"github.com/sleight-secrets/sleight/internal/store"
)

// claim makes the data folder, and on SQLite makes this process its only server.
func (s Storage) claim() (release func() error, err error) {
	if s.Data == "" {
		return nil, errors.New("found no data folder for this user; give one with --data")
	}
	if err := os.MkdirAll(s.Data, 0o700); err != nil {
		return nil, fmt.Errorf("make the data folder: %w", err)
	}
	if s.DatabaseURL != "" {
		return func() error { return nil }, nil
	}
	lock := flock.New(filepath.Join(s.Data, "serve.lock"), flock.SetPermissions(0o600))
	if locked, err := lock.TryLock(); err != nil {
		return nil, fmt.Errorf("lock the data folder: %w", err)
	} else if !locked {
		return nil, fmt.Errorf("another server is using %s; stop it, give this one another --data, or run replicas on PostgreSQL with --database-url", s.Data)
	}
	return lock.Close, nil
}

func (s Storage) open(ctx context.Context) (*store.DB, error) {
	switch {
	case s.DatabaseURL == "":
		return store.OpenSQLite(ctx, datadir.Database(s.Data))
	case strings.HasPrefix(s.DatabaseURL, "postgres://"), strings.HasPrefix(s.DatabaseURL, "postgresql://"):
		return store.OpenPostgres(ctx, s.DatabaseURL)
	default:
		return nil, errors.New("--database-url must start with postgres://; leave it out for SQLite in the data folder")
	}
}

// unlock opens the master key of an initialised database, and proves it right.
// It changes nothing, and fails with store.ErrNotFound on a new database.
func (s Storage) unlock(ctx context.Context, db *store.DB) (keyring.Master, error) {
	check, err := db.KeyCheck(ctx)
	if err != nil {
		return nil, err
	}
	master, err := keyring.ReadKeyFile(s.masterKey())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the database is initialised, but its master key %s is missing; put the file back, or point --master-key at it. Nothing was changed", s.masterKey())
	} else if err != nil {
		return nil, err
	}
	if err := keyring.VerifyKeyCheck(ctx, master, check); err != nil {
		return nil, fmt.Errorf("%s: %w; point --master-key at the right one. Nothing was changed", s.masterKey(), err)
	}
	return master, nil
}

// firstMaster is the master key of a new database: the one that is there, or else a new one.
func (s Storage) firstMaster() (keyring.Master, error) {
	master, err := keyring.ReadKeyFile(s.masterKey())
	if !errors.Is(err, fs.ErrNotExist) {
		return master, err
	}
	if err := keyring.CreateKeyFile(s.masterKey()); err != nil {
		return nil, fmt.Errorf("create the master key: %w", err)
	}
	return keyring.ReadKeyFile(s.masterKey())
}
