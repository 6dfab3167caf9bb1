package audit

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/sleight-secrets/sleight/client"
)

const (
	// maxQueued is how many best-effort events wait out a database outage.
	maxQueued = 50_000
	// linger gathers best-effort events into fewer commits.
	linger = 100 * time.Millisecond
)

var errQueueFull = errors.New("the audit queue is full or closed")

// entry is one call's events.
type entry struct {
	tenant string
	events []client.Event
	// done, if set, is told how the first attempt to commit went.
	done chan<- error
	// failClosed events say "allowed" of a call that is refused if they fail,
	// so they are never tried again.
	failClosed bool
}

// queue holds entries in order until the writer takes them.
type queue struct {
	mu      sync.Mutex
	entries []*entry
	// size counts the events that are queued or being written.
	size    int
	writing bool
	closed  bool
	dropped int

	filled chan struct{}
	urgent chan struct{}
}

func newQueue() *queue {
	return &queue{filled: make(chan struct{}, 1), urgent: make(chan struct{}, 1)}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// add reports false if the entry was dropped. One that fails closed has a
// waiting caller, which bounds their number, so it always has room.
func (q *queue) add(e *entry) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return false
	}
	if !e.failClosed && q.size+len(e.events) > maxQueued {
		q.dropped += len(e.events)
		return false
	}
	q.entries, q.size = append(q.entries, e), q.size+len(e.events)
	if len(q.entries) == 1 {
		signal(q.filled)
	}
	if e.done != nil {
		signal(q.urgent)
	}
	return true
}

// withdraw removes an entry, unless the writer has taken it.
func (q *queue) withdraw(e *entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if i := slices.Index(q.entries, e); i >= 0 {
		q.entries, q.size = slices.Delete(q.entries, i, i+1), q.size-len(e.events)
	}
}

// take waits for entries, and then for up to pause while nobody waits for them.
func (q *queue) take(pause time.Duration) (batch []*entry, last bool) {
	<-q.filled
	select {
	case <-q.urgent:
	case <-time.After(pause):
	}
	runtime.Gosched() // calls that are ready to run join this commit, and an idle server loses no time
	q.mu.Lock()
	defer q.mu.Unlock()
	select {
	case <-q.urgent:
	default:
	}
	batch, q.entries, q.writing = q.entries, nil, true
	return batch, q.closed
}

// finish ends a batch, and puts what is to be tried again in front. It returns
// the queue's size, and how many events found it full since the last batch.
func (q *queue) finish(batch, again []*entry) (size, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.size += countEvents(again) - countEvents(batch)
	if len(again) > 0 {
		q.entries = append(again, q.entries...)
		signal(q.filled)
	}
	dropped, q.dropped, q.writing = q.dropped, 0, false
	return q.size, dropped
}

func (q *queue) idle() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.entries) == 0 && !q.writing
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	signal(q.filled)
	signal(q.urgent)
}

func countEvents(entries []*entry) int {
	n := 0
	for _, e := range entries {
		n += len(e.events)
	}
	return n
}
