package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/paging"
)

// lastQuery remembers what was asked through it.
type lastQuery struct {
	querier
	text string
	args []any
}

func (q *lastQuery) QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error) {
	q.text, q.args = text, args
	return q.querier.QueryContext(ctx, text, args...)
}

func TestOneAgentsTokensAreFoundByAnIndex(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db *DB) {
		ctx := t.Context()
		check(t, db.Write(ctx, func(tx *Tx) error {
			err := errors.Join(Agents().Put(ctx, tx, "t", client.Agent{ID: "busy"}), Agents().Put(ctx, tx, "t", client.Agent{ID: "rare"}))
			for i := range 1000 {
				token := client.Token{ID: fmt.Sprint(i), Tenant: "t", AgentID: "busy"}
				if i == 500 {
					token.AgentID = "rare"
				}
				err = errors.Join(err, tx.InsertToken(ctx, Token{Token: token}, []byte(token.ID)))
			}
			return err
		}))
		explain, scan := "EXPLAIN QUERY PLAN ", func(rows *sql.Rows, line *string) error { return rows.Scan(new(int), new(int), new(int), line) }
		if db.postgres {
			explain, scan = "EXPLAIN ", column[string]
			_, err := db.engine.migrator().ExecContext(ctx, "ANALYZE tokens")
			check(t, err)
		}

		asked := &lastQuery{querier: db.q}
		page, err := Reader{q: asked, postgres: db.postgres}.Tokens(ctx, "t", "rare", paging.Request{Size: 10})
		if err != nil || len(page.Items) != 1 || page.Items[0].ID != "500" {
			t.Fatalf("got %+v, %v", page, err)
		}
		plan, err := all(ctx, db.Reader, scan, explain+asked.text, asked.args...)
		if err != nil || !strings.Contains(strings.Join(plan, "\n"), "tokens_by_agent") {
			t.Errorf("the plan is %q: %v", plan, err)
		}
	})
}
