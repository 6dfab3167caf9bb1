package metrics

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

const (
	// countTimeout keeps the other metrics coming while the database is down.
	countTimeout = time.Second
	// countLasts is how long a count is reused. A scrape needs no token, so each must not cost a query.
	countLasts = time.Second
)

// WatchApprovals reports how many approvals are pending, or NaN if they cannot be counted.
func (m *Metrics) WatchApprovals(countPending func(context.Context) (int, error)) {
	options := prometheus.GaugeOpts{Name: "sleight_approvals_pending", Help: "Approvals that wait for a person. Every replica reports them all."}
	var (
		mu        sync.Mutex
		count     float64
		countedAt time.Time
	)
	promauto.With(m.registry).NewGaugeFunc(options, func() float64 {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(countedAt) < countLasts {
			return count
		}
		ctx, cancel := context.WithTimeout(context.Background(), countTimeout)
		defer cancel()
		pending, err := countPending(ctx)
		if count, countedAt = float64(pending), time.Now(); err != nil {
			count = math.NaN()
		}
		return count
	})
}
