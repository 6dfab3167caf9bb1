package audit

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/access"
	"github.com/sleight-secrets/sleight/internal/state/store"
)

const dayMillis = 24 * 60 * 60 * 1000

type secretDay struct {
	secretID string
	day      int64
}

func dailyUses(events []*client.Event) []store.DailyUse {
	uses := map[secretDay]store.DailyUse{}
	for _, event := range events {
		if event.Action != client.ActionSecretUse || event.SecretID == "" {
			continue
		}
		key := secretDay{event.SecretID, event.Time / dayMillis}
		use := uses[key]
		use.SecretID, use.Day = key.secretID, key.day
		if event.Outcome == client.OutcomeAllowed {
			use.Allowed, use.LastUsedAt = use.Allowed+1, max(use.LastUsedAt, event.Time)
		} else {
			use.Denied++
		}
		uses[key] = use
	}
	return slices.Collect(maps.Values(uses))
}

// Day is one UTC day of a secret's uses.
type Day struct {
	Start           time.Time
	Allowed, Denied int64
}

// Days counts a secret's uses on each of the last n days, oldest first.
func (l *Log) Days(ctx context.Context, caller access.Caller, secretID string, n int) ([]Day, error) {
	if err := caller.Require(access.View()); err != nil {
		return nil, err
	}
	if _, err := l.db.SecretByID(ctx, caller.Tenant, secretID); err != nil {
		return nil, err
	}
	l.Flush(ctx)
	first := time.Now().UnixMilli()/dayMillis - int64(n) + 1
	uses, err := l.db.DailyUses(ctx, secretID, first)
	days := make([]Day, n)
	for i := range days {
		days[i].Start = time.UnixMilli((first + int64(i)) * dayMillis).UTC()
	}
	for _, use := range uses {
		if i := use.Day - first; i < int64(n) {
			days[i].Allowed, days[i].Denied = use.Allowed, use.Denied
		}
	}
	return days, err
}
