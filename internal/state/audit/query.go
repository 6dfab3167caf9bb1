package audit

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/base/paging"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/base/validate"
	"github.com/sleight-secrets/sleight/internal/state/store"
)

const defaultPageSize = 100

// Query reads a page of events, newest first.
func (l *Log) Query(ctx context.Context, caller access.Caller, filter client.AuditFilter, page paging.Request) (paging.Page[client.Event], error) {
	none := paging.Page[client.Event]{}
	if err := cmp.Or(caller.Require(access.View()), checkFilter(filter)); err != nil {
		return none, err
	}
	page.Size = cmp.Or(page.Size, defaultPageSize)
	last := int64(math.MaxInt64)
	if page.After == "" {
		l.Flush(ctx)
	} else if after, err := strconv.ParseInt(page.After, 10, 64); err == nil && after > 0 {
		last = after - 1
	} else {
		return none, problem.Invalid("pageToken is not from this list; use the one that the page before gave")
	}

	terms, events := termsWanted(filter), []client.Event{}
	for last > 0 && len(events) < page.Limit() && ctx.Err() == nil {
		run, err := l.nextRun(ctx, caller.Tenant, terms, last, page.Limit()-len(events))
		if store.Missing(err) {
			break
		} else if err != nil {
			return none, err
		}
		rows, err := l.db.AuditRowsBetween(ctx, caller.Tenant, run.first, run.last)
		if err != nil {
			return none, err
		}
		last = run.first - 1
		for _, row := range rows {
			if row.Recorded < filter.Since || len(events) == page.Limit() {
				last = 0
				break
			}
			if event, ok := matching(row, terms); ok && event.Time >= filter.Since {
				events = append(events, event)
			}
		}
	}
	return paging.Cut(page, events, func(e client.Event) string { return strconv.FormatInt(e.Seq, 10) }), ctx.Err()
}

func checkFilter(filter client.AuditFilter) error {
	if !slices.Contains([]client.Outcome{"", client.OutcomeAllowed, client.OutcomeDenied, client.OutcomeNoted}, filter.Outcome) {
		return problem.Invalid(`outcome is "allowed", "denied" or "noted"`)
	}
	return cmp.Or(validate.Text("secret", filter.Secret, 128), validate.Text("agent", filter.Agent, 128), validate.Text("action", filter.Action, 128))
}

// run is consecutive events, by their seq.
type run struct{ first, last int64 }

// nextRun finds the newest events, up to last, among which some may match. With terms, they
// are a block that mentions every term. If the block before it does too, the run reaches
// into that one, so that a page takes as many queries wherever the border between them falls.
func (l *Log) nextRun(ctx context.Context, tenant string, terms []term, last int64, wanted int) (run, error) {
	if len(terms) == 0 {
		seq, err := l.db.LastAuditSeq(ctx, tenant, last)
		return run{seq - int64(wanted) + 1, seq}, err
	}
	block, reach := last/blockSize, 0
	// Each term in turn pulls the block back, until all of them agree.
	for i, agreed := 0, 0; agreed < len(terms); i++ {
		found, err := l.db.LastAuditBlocks(ctx, tenant, terms[i%len(terms)].String(), block)
		if err != nil || len(found) == 0 {
			return run{}, cmp.Or(err, store.ErrNotFound)
		}
		if i == 0 || found[0] != block {
			block, agreed, reach = found[0], 0, min(wanted-1, blockSize)
		}
		if agreed++; !slices.Contains(found, block-1) {
			reach = 0
		}
	}
	return run{block*blockSize - int64(reach), min(last, block*blockSize+blockSize-1)}, nil
}

func matching(row store.AuditRow, terms []term) (client.Event, bool) {
	// Indexed values need no JSON escapes, so most misses cost no decoding.
	if slices.ContainsFunc(terms, func(t term) bool { return !strings.Contains(row.Event, t.value) }) {
		return client.Event{}, false
	}
	var event client.Event
	if err := json.Unmarshal([]byte(row.Event), &event); err != nil {
		event = client.Event{Time: row.Recorded, Action: "audit.unreadable", Reason: fmt.Sprintf("event %d is damaged; verify the chain", row.Seq)}
	}
	event.Seq = row.Seq
	has := termsOf(&event)
	return event, !slices.ContainsFunc(terms, func(t term) bool { return !slices.Contains(has[:], t) })
}
