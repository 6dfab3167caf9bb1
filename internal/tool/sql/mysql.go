package sql

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"time"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/sleight-secrets/sleight/internal/tool"
	"github.com/sleight-secrets/sleight/internal/tool/backend"
)

const killTimeout = 5 * time.Second

func mysqlOptions() backend.Options {
	modes := []string{"disabled", "preferred", "required", "verify_ca", "verify_identity"}
	return backend.Options{
		"tls":      {"false", "preferred", "skip-verify", "true"},
		"ssl-mode": modes, "sslmode": modes,
		"charset": {"utf8", "utf8mb4"},
	}
}

// driverConn is what the driver's connection can do. It is used without
// database/sql, which runs a statement again when it takes a connection for bad.
type driverConn interface {
	driver.Conn
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
	driver.Pinger
}

type mysqlConn struct {
	driverConn
	link  *backend.Link
	id    int64
	write bool
}

func runMySQL(ctx context.Context, call *tool.Call, target backend.Target, s statement, write bool) (tool.Result, error) {
	params, err := mysqlParams(s.params, call.Values)
	if err != nil {
		return tool.Result{}, err
	}
	open := func(ctx context.Context, link *backend.Link) (*mysqlConn, error) {
		conn, err := connectMySQL(ctx, link)
		if err != nil {
			return nil, err
		}
		c := &mysqlConn{driverConn: conn, link: link, write: write}
		if c.id, err = c.number(ctx, "SELECT CAST(CONNECTION_ID() AS SIGNED)"); err != nil {
			return nil, errors.Join(err, c.Close())
		}
		return c, nil
	}
	return backend.Use(ctx, call, target, open, func(c *mysqlConn) (tool.Result, error) {
		result, err := c.run(ctx, s, params)
		if ctx.Err() != nil {
			go c.kill(context.WithoutCancel(ctx))
		}
		// The driver cannot reset a session, so one that may have changed is dropped.
		if !write && c.exec(ctx, "ROLLBACK") != nil || s.leavesState() {
			_ = c.Close()
			c.link.Cut()
		}
		return result, err
	})
}

func connectMySQL(ctx context.Context, link *backend.Link) (driverConn, error) {
	target, config := link.Target, gomysql.NewConfig()
	config.Addr, config.User, config.Passwd, config.DBName = target.Address, target.User, target.Password.Reveal(), target.Path
	config.DialFunc, config.Logger = link.DialContext, &gomysql.NopLogger{}
	config.Params = map[string]string{"autocommit": "1"}
	config.TLS, config.AllowFallbackToPlaintext = tlsFor(link, cmp.Or(target.Options["tls"], target.Options["ssl-mode"], target.Options["sslmode"]))
	connector, err := gomysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	conn, err := connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return conn.(driverConn), nil
}

func (c *mysqlConn) Ready(ctx context.Context) error {
	if c.write {
		return c.Ping(ctx)
	}
	// The session's mode also holds for what runs after a procedure commits.
	if err := c.exec(ctx, "SET SESSION TRANSACTION READ ONLY"); err != nil {
		return err
	}
	return c.exec(ctx, "START TRANSACTION READ ONLY")
}

// kill stops a statement whose call has ended. The server would not notice the closed socket.
func (c *mysqlConn) kill(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, killTimeout)
	defer cancel()
	conn, err := connectMySQL(ctx, &backend.Link{Target: c.link.Target, Network: c.link.Network})
	if err != nil {
		return
	}
	defer conn.Close()
	_, _ = conn.ExecContext(ctx, fmt.Sprintf("KILL QUERY %d", c.id), nil) // it may be over already
}

func (c *mysqlConn) exec(ctx context.Context, text string) error {
	_, err := c.ExecContext(ctx, text, nil)
	return err
}

func (c *mysqlConn) number(ctx context.Context, query string) (int64, error) {
	rows, err := c.QueryContext(ctx, query, nil)
	if err != nil {
		return 0, err
	}
	defer rows.Close()
	cells := make([]driver.Value, len(rows.Columns()))
	if err := rows.Next(cells); err != nil {
		return 0, err
	}
	if len(cells) == 1 {
		if n, ok := cells[0].(int64); ok {
			return n, nil
		}
	}
	return 0, errors.New("the server did not answer with a number")
}

// run prepares the statement, so the server binds the values and refuses a second statement.
func (c *mysqlConn) run(ctx context.Context, s statement, params []driver.NamedValue) (tool.Result, error) {
	prepared, err := c.PrepareContext(ctx, s.text)
	if err != nil {
		return tool.Result{}, c.failure(err)
	}
	defer prepared.Close()
	if prepared.NumInput() != len(params) {
		return tool.Result{}, backend.Rejected("the statement has %d parameters, and %d were given", prepared.NumInput(), len(params))
	}
	rows, err := prepared.(driver.StmtQueryContext).QueryContext(ctx, params)
	if err != nil {
		return tool.Result{}, c.failure(err)
	}
	collected, count, err := c.collect(rows)
	switch verb, _ := s.keywords(); {
	case err != nil:
	case c.write && len(collected.columns) == 0:
		count, err = c.number(ctx, "SELECT ROW_COUNT()")
	case !changesRows(verb):
		count = 0
	}
	if err != nil {
		return tool.Result{}, c.failure(err)
	}
	return collected.result(max(count, 0)), nil
}

// collect reads the first result set, and closes rows.
func (c *mysqlConn) collect(rows driver.Rows) (collected *table, count int64, err error) {
	collected = newTable(rows.Columns())
	types, cells := make([]string, len(collected.columns)), make([]driver.Value, len(collected.columns))
	for i := range types {
		types[i] = rows.(driver.RowsColumnTypeDatabaseTypeName).ColumnTypeDatabaseTypeName(i)
	}
	// A write is read to its end, as it commits only then.
	for len(cells) > 0 && (c.write || !collected.truncated) {
		if err = rows.Next(cells); err != nil {
			break
		}
		c.link.Refill()
		if count++; !collected.truncated {
			collected.add(mysqlRow(types, cells))
		}
	}
	if !c.write && (collected.truncated || c.link.Overrun()) {
		c.link.Cut()
		_ = rows.Close() // it fails on the cut link
		collected.truncated = true
		return collected, count, nil
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return collected, count, cmp.Or(err, rows.Close())
}

func (c *mysqlConn) failure(err error) error {
	if refusal, ok := errors.AsType[*gomysql.MySQLError](err); ok {
		return backend.Rejected("%v", refusal)
	}
	return c.link.Lost(err)
}
