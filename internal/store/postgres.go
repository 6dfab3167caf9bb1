package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	postgresReaders = 8
	postgresWriters = 4
	startLockID     = 0x736c6569676874 // "sleight"
)

// postgresBegin sets nothing on the session, so it works behind PgBouncer in
// transaction mode. The idle timeout frees the locks of a replica that was cut off.
const postgresBegin = `BEGIN ISOLATION LEVEL READ COMMITTED;
	SET LOCAL lock_timeout = '3s';
	SET LOCAL idle_in_transaction_session_timeout = '10s';
	SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`

// postgresEngine has two pools, so that stuck writers leave the readers their connections.
type postgresEngine struct {
	readers, writers *sql.DB
	stamps           stampReader
}

// OpenPostgres connects to the database at a postgres:// URL.
func OpenPostgres(ctx context.Context, databaseURL string) (*DB, error) {
	config, err := pgx.ParseConfig(databaseURL)
	if err != nil {
		// The parser's error can quote the password.
		return nil, errors.New("the database URL is malformed: write it as postgres://USER:PASSWORD@HOST:PORT/DATABASE, with the password percent-encoded")
	}
	// Named prepared statements do not survive a transaction pooler.
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 5 * time.Second
	}
	open := func(size int) *sql.DB {
		pool := stdlib.OpenDB(*config)
		pool.SetMaxOpenConns(size)
		pool.SetMaxIdleConns(size)
		pool.SetConnMaxIdleTime(5 * time.Minute)
		return pool
	}
	e := &postgresEngine{readers: open(postgresReaders), writers: open(postgresWriters)}
	e.stamps.reader = Reader{q: e.readers, postgres: true}
	if err := e.readers.PingContext(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("connect to PostgreSQL: %w", err), e.close())
	}
	return &DB{Reader: e.stamps.reader, engine: e}, nil
}

func (e *postgresEngine) begin(ctx context.Context) (querier, func(bool) error, error) {
	beginCtx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	conn, err := e.writers.Conn(beginCtx)
	if err != nil {
		return nil, nil, err
	}
	end := func(commit bool) error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readTimeout)
		defer cancel()
		return endPostgres(ctx, conn, commit)
	}
	if _, err := conn.ExecContext(beginCtx, postgresBegin); err != nil {
		_ = end(false) // the first error is the cause
		return nil, nil, err
	}
	return conn, end, nil
}

func endPostgres(ctx context.Context, conn *sql.Conn, commit bool) error {
	defer conn.Close()
	statement := "ROLLBACK"
	if commit {
		statement = "COMMIT"
	}
	return conn.Raw(func(driverConn any) error {
		tag, err := driverConn.(*stdlib.Conn).Conn().Exec(ctx, statement)
		if err != nil {
			// The pool must not hand out a connection that may be inside a transaction.
			return errors.Join(err, driver.ErrBadConn)
		}
		if tag.String() != statement {
			return errors.New("the transaction had failed, and was rolled back")
		}
		return nil
	})
}

func (e *postgresEngine) stamp(ctx context.Context, tenant string) (Stamp, error) {
	return e.stamps.read(ctx, tenant)
}

func (e *postgresEngine) touched(string) {}

// exclusive polls, because behind a pooler a waiting replica would hold a
// server connection that the working one needs.
func (e *postgresEngine) exclusive(ctx context.Context, fn func() error) error {
	for {
		tx, err := e.writers.BeginTx(ctx, nil)
		if err != nil {
			return unavailable(err)
		}
		var locked bool
		if err = tx.QueryRowContext(ctx, "SELECT pg_try_advisory_xact_lock($1)", int64(startLockID)).Scan(&locked); locked {
			err = fn()
		}
		_ = tx.Rollback() // it wrote nothing, and a lost connection frees the lock too
		if locked || err != nil {
			return err
		}
		time.Sleep(50 * time.Millisecond)
	}
}

func (e *postgresEngine) migrator() *sql.DB { return e.writers }

func (e *postgresEngine) close() error { return errors.Join(e.readers.Close(), e.writers.Close()) }

func isPostgresFull(err error) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pgErr.Code == "53100"
}
