package broker

import (
	"math"
	"sync"

	"golang.org/x/time/rate"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/problem"
)

// Limits keep one agent from starving the rest. They count on each replica alone.
type Limits struct {
	// ConcurrentCalls is how many calls one agent may have under way.
	ConcurrentCalls int
	// CallsPerSecond is one agent's rate, with bursts of a second's worth. 0 is no limit.
	CallsPerSecond float64
}

type throttle struct {
	limits Limits

	mu     sync.Mutex
	agents map[name]*agentLoad
}

type agentLoad struct {
	calls int
	rate  *rate.Limiter
	leave func()
}

func (t *throttle) enter(agent name) (leave func(), err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	load := t.agents[agent]
	if load == nil {
		load = t.add(agent)
	}
	if load.calls >= t.limits.ConcurrentCalls {
		return nil, problem.New(client.CodeTooManyCalls,
			"agent %s has %d calls under way; wait for one to end, or raise --agent-concurrency", agent.id, load.calls)
	}
	if load.rate != nil && !load.rate.Allow() {
		return nil, problem.New(client.CodeTooManyCalls, "agent %s is over %g calls a second; slow down, or raise --agent-rate", agent.id, t.limits.CallsPerSecond)
	}
	load.calls++
	return load.leave, nil
}

func (t *throttle) add(agent name) *agentLoad {
	load := &agentLoad{}
	load.leave = func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		load.calls--
	}
	if perSecond := t.limits.CallsPerSecond; perSecond > 0 {
		load.rate = rate.NewLimiter(rate.Limit(perSecond), int(math.Ceil(perSecond)))
	}
	if t.agents == nil {
		t.agents = map[name]*agentLoad{}
	}
	// Agents come and go, so now and then the idle ones are forgotten.
	if len(t.agents)%4096 == 4095 {
		for other, old := range t.agents {
			if old.calls == 0 {
				delete(t.agents, other)
			}
		}
	}
	t.agents[agent] = load
	return load
}
