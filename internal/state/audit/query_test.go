package audit

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"math"
	"path/filepath"
	"slices"
	"testing"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/state/store"
)

// logOf is a Log that can only be read, whose tenant "t" has these events.
func logOf(t *testing.T, events []client.Event) *Log {
	t.Helper()
	ctx := t.Context()
	db, err := store.OpenSQLite(ctx, filepath.Join(t.TempDir(), "test.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	end := &tail{head: store.AuditHead{Tenant: "t"}, links: &chain{mac: hmac.New(sha256.New, nil)}}
	batch, err := end.extend(appendPointers(nil, events))
	err = errors.Join(err, db.Migrate(ctx), db.Write(ctx, func(tx *store.Tx) error {
		_, err := tx.InsertTenant(ctx, client.Tenant{ID: "t"})
		return errors.Join(err, tx.AppendAudit(ctx, batch))
	}))
	if err != nil {
		t.Fatal(err)
	}
	return &Log{db: db, queue: newQueue()}
}

func TestAPageOfNeighboursIsOneRunWhereverTheBlocksEnd(t *testing.T) {
	l := logOf(t, slices.Repeat([]client.Event{{Action: "secret.grant", AgentID: "a"}}, 4*blockSize))
	const wanted = 51
	for _, terms := range [][]term{nil, termsWanted(client.AuditFilter{Action: "secret.grant", Agent: "a"})} {
		for last := int64(2 * blockSize); last < 3*blockSize; last++ {
			got, err := l.nextRun(t.Context(), "t", terms, last, wanted)
			if size := got.last - got.first + 1; err != nil || got.last != last || size < wanted || size >= wanted+blockSize {
				t.Errorf("%v up to %d: %+v, %v", terms, last, got, err)
			}
		}
	}
}

func TestARunLeavesOutABlockThatLacksATerm(t *testing.T) {
	events := slices.Repeat([]client.Event{{Action: "secret.use", AgentID: "a"}}, 4*blockSize)
	events[2*blockSize+5].Action = "secret.grant"
	got, err := logOf(t, events).nextRun(t.Context(), "t", termsWanted(client.AuditFilter{Action: "secret.grant", Agent: "a"}), math.MaxInt64, 51)
	if want := (run{2 * blockSize, 3*blockSize - 1}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestPagesOfAnySizeHoldEachMatchOnce(t *testing.T) {
	events := make([]client.Event, 9*blockSize)
	var all, matches []int64
	for i := range events {
		events[i] = client.Event{Action: "secret.use", AgentID: "a"}
		if i%3 == 0 {
			events[i].AgentID = "b"
		}
		if i%200 < 90 {
			events[i].Action = "secret.grant"
		}
		if all = append(all, int64(i+1)); i%3 != 0 && i%200 < 90 {
			matches = append(matches, int64(i+1))
		}
	}
	l := logOf(t, events)
	for filter, want := range map[client.AuditFilter][]int64{{}: all, {Action: "secret.grant", Agent: "a"}: matches} {
		for _, size := range []int{1, 7, blockSize - 1, blockSize, 100, 1000} {
			var got []int64
			for request, more := (paging.Request{Size: size}), true; more; more = request.After != "" {
				page, err := l.Query(t.Context(), access.System("t"), filter, request)
				if err != nil {
					t.Fatal(err)
				}
				for _, event := range page.Items {
					got = append(got, event.Seq)
				}
				request.After = page.Next
			}
			if slices.Reverse(got); !slices.Equal(got, want) {
				t.Errorf("%+v in pages of %d: got %v", filter, size, got)
			}
		}
	}
}
