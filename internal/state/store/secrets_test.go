package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/sleight-secrets/sleight/client"
)

// explained also runs each of PostgreSQL's queries under EXPLAIN ANALYZE, and keeps the plans.
type explained struct {
	querier
	plans []string
}

func (q *explained) QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error) {
	plan, err := all(ctx, Reader{q: q.querier, postgres: true}, column[string], "EXPLAIN ANALYZE "+text, args...)
	if q.plans = append(q.plans, plan...); err != nil {
		return nil, err
	}
	return q.querier.QueryContext(ctx, text, args...)
}

func TestACallReadsFewRowsOfANewlyFilledDatabase(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db *DB) {
		ctx := t.Context()
		check(t, db.Write(ctx, func(tx *Tx) error {
			key := DataKey{Tenant: "t", Number: 1, ID: "k", Wrapped: []byte{1}}
			err := tx.InsertDataKey(ctx, key, 0)
			for i := range 500 {
				id := fmt.Sprintf("%04d", i)
				err = errors.Join(err, tx.PutSecret(ctx, "t", client.Secret{ID: id, Key: "K" + id, PublishedRevisionID: "r" + id}),
					tx.PutSealed(ctx, Sealed{Ref: Ref{Tenant: "t", Purpose: PurposeSecret, Owner: id, Name: "r" + id}, Key: key, Ciphertext: []byte(id)}))
			}
			return err
		}))
		reader, asked := db.Reader, &explained{querier: db.q}
		if db.postgres {
			reader.q = asked
		}
		if got, err := reader.Published(ctx, "t", "K0400", "bot"); err != nil || string(got.Sealed.Ciphertext) != "0400" {
			t.Fatalf("got %+v, %v", got, err)
		}
		if plans := strings.Join(asked.plans, "\n"); regexp.MustCompile(`(rows=\d{2,} loops|loops=\d{2,}|Filter: \d{2,})`).MatchString(plans) {
			t.Errorf("it reads other secrets' rows:\n%s", plans)
		}
	})
}
