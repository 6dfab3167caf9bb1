package broker

import (
	"context"
	"slices"
	"sync"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/secret"
)

// liveCall is a proxied request that goes on using its values: a WebSocket, or a
// body that is filled as it streams. It is cut off when it may no longer use one.
type liveCall struct {
	first  *pass
	ctx    context.Context
	cancel context.CancelFunc

	mu sync.Mutex
	// late has each key that the body has named, with no value if it may not resolve.
	late  map[secret.Key]secret.Value
	stops []func()
}

func (l *liveCall) watch() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchPass(l.first)
}

func (l *liveCall) watchPass(p *pass) {
	if l.ctx.Err() != nil {
		return
	}
	secrets, u := p.secrets, p.destination.url
	allowed := func(ctx context.Context, now *scope) bool {
		r, err := now.reach(ctx)
		barred := func(s *loadedSecret) bool { return !now.allowlist.Allows(s.Secret.Key) }
		return err == nil && r.allowsRequest(u) && !slices.ContainsFunc(secrets, barred)
	}
	l.stops = append(l.stops, p.watch(l.cancel), p.watchCaller(allowed, l.cancel))
}

func (l *liveCall) end() {
	l.cancel()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, stop := range l.stops {
		stop()
	}
}

// resolve admits a secret when the body first names it, by the rules as they are then.
func (l *liveCall) resolve(key secret.Key) (secret.Value, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if value, ok := l.late[key]; ok {
		return value, nil
	}
	s, err := l.first.again(l.ctx)
	if err != nil {
		return secret.Value{}, err
	}
	keys, err := s.bodyKeys(l.ctx, l.first.destination.url)
	if err != nil {
		return secret.Value{}, err
	}
	var value secret.Value
	if slices.Contains(keys, key) {
		p, err := s.admit(l.ctx, request{uses: []use{{key, client.PlacementBody}}, destination: l.first.destination})
		if err != nil {
			return value, err
		}
		value = p.values[key]
		l.first.scrubber.Add(value, key.Placeholder())
		maskURLParts(l.first.scrubber, value, key.Placeholder())
		l.watchPass(p)
	}
	if l.late == nil {
		l.late = map[secret.Key]secret.Value{}
	}
	l.late[key] = value
	return value, nil
}
