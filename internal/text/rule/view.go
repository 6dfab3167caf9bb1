package rule

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/sleight-secrets/sleight/internal/base/budget"
	"github.com/sleight-secrets/sleight/internal/base/secret"
)

// view is one call under one Decide. Each part of it is read once, and only if a rule asks for it.
type view struct {
	*Call
	memory memory
	// servers has more than one for a connection string with a list of hosts.
	servers []server
	// spent is the cost of the conditions so far.
	spent uint64

	readPath    lazy[path]
	readMethods lazy[methodReadings]
	readBytes   lazy[read]
	readBody    lazy[parsed]
	readQuery   lazy[parsed]
	readArgs    lazy[parsed]
	reads       lazy[judgement]
}

type server struct{ host, port string }

type lazy[T any] struct {
	value T
	done  bool
}

func (l *lazy[T]) get(load func() T) *T {
	if !l.done {
		l.value, l.done = load(), true
	}
	return &l.value
}

// memory is what a view has taken from the call's budget.
type memory struct {
	ctx   context.Context
	taken int
}

func (m *memory) take(bytes int) doubt {
	if budget.Take(m.ctx, bytes) != nil {
		return doubtMemory
	}
	m.taken += bytes
	return ""
}

func (m *memory) release() {
	if m.taken > 0 {
		budget.Give(m.ctx, m.taken)
	}
}

var views = sync.Pool{New: func() any { return new(view) }}

func newView(ctx context.Context, c *Call) *view {
	v := views.Get().(*view)
	v.Call, v.memory.ctx = c, ctx
	if c.URL != nil {
		for _, u := range secret.Servers(c.URL) {
			v.servers = append(v.servers, server{secret.CanonicalHost(u.Hostname()), strings.TrimLeft(secret.Port(u), "0")})
		}
	}
	return v
}

func (v *view) close() {
	v.memory.release()
	clear(v.servers)
	*v = view{servers: v.servers[:0]}
	views.Put(v)
}

// unseen is why the path and the query are not known, if they are not.
func (v *view) unseen() doubt {
	switch {
	case v.Hidden:
		return doubtHidden
	case v.Method == "":
		return doubtUnread
	}
	return ""
}

// unread reports whether anything may follow the request's head.
func (v *view) unread() bool {
	return v.Unread || slices.ContainsFunc(v.Header["Upgrade"], func(to string) bool { return !strings.EqualFold(to, "h2c") })
}

func (v *view) path() *path {
	return v.readPath.get(func() path {
		if v.hidesPath() {
			return path{unknown: true}
		}
		return readPath(v.URL.EscapedPath())
	})
}

// hidesPath reports whether the URL does not tell where the request leads.
func (v *view) hidesPath() bool {
	for name := range v.Header {
		if Reroutes(name) {
			return true
		}
	}
	return v.Later == nil && (v.URL == nil || v.unseen() != "")
}

// Reroutes reports whether some servers take a header for the request's path.
func Reroutes(header string) bool { return isHeader(header, "X-Original-Url", "X-Rewrite-Url") }

// isHeader also takes _ for -, as CGI and its heirs do.
func isHeader(name string, names ...string) bool {
	return slices.ContainsFunc(names, func(n string) bool {
		return len(n) == len(name) && strings.EqualFold(strings.ReplaceAll(name, "_", "-"), n)
	})
}

func (v *view) mayBeAt(p *pattern) bool {
	if v.Hidden {
		return p.anyHost || !slices.ContainsFunc(v.Within, func(hosts secret.Hosts) bool { return len(hosts) > 0 && !hosts.Overlap(p.host) })
	}
	for _, s := range v.servers {
		if p.anyHost || p.host.CoversCanonical(s.host, s.port) || hasPlaceholder(s.host) {
			return true
		}
	}
	return false
}

func (v *view) mustBeAt(p *pattern) bool {
	if v.Hidden {
		return p.anyHost || slices.ContainsFunc(v.Within, func(hosts secret.Hosts) bool {
			return len(hosts) > 0 && !slices.ContainsFunc(hosts, func(h secret.HostPattern) bool { return !p.host.Includes(h) })
		})
	}
	return len(v.servers) > 0 && !slices.ContainsFunc(v.servers, func(s server) bool { return !p.anyHost && !p.host.CoversCanonical(s.host, s.port) })
}

func (v *view) mayUse(p *pattern) bool {
	if p.takes(v.Method) {
		return true
	}
	if v.Method == "" && !v.Unread {
		return false // it is known not to be HTTP
	}
	methods := v.methods()
	return methods == nil || slices.ContainsFunc(methods, p.takes)
}

func (v *view) mustUse(p *pattern) bool {
	if p.method == "" || !p.takes(v.Method) {
		return p.method == ""
	}
	methods := v.methods()
	return methods != nil && !slices.ContainsFunc(methods, func(m string) bool { return !p.takes(m) })
}

func (v *view) mayFit(p *pattern) bool {
	return v.mayBeAt(p) && (p.loose == nil || v.path().mayFit(p)) && v.mayUse(p)
}

// placeDoubt is empty if the call surely is at the pattern's host and path.
func (v *view) placeDoubt(p *pattern) doubt {
	switch {
	case !v.mustBeAt(p):
		return doubtHidden
	case p.exact != nil && !v.path().mustFit(p):
		return cmp.Or(v.unseen(), doubtPath)
	}
	return ""
}

// mayFitOne also says why, if no pattern fits the request as it is written.
func (v *view) mayFitOne(patterns []pattern) (fits bool, why doubt) {
	for i := range patterns {
		p := &patterns[i]
		if !v.mayFit(p) {
			continue
		}
		if fits, why = true, v.placeDoubt(p); why == "" && p.takes(v.Method) {
			break
		}
		why = cmp.Or(why, v.methodDoubt())
	}
	return fits, why
}

// mustFitOne also says why not, if a pattern only may fit.
func (v *view) mustFitOne(patterns []pattern) (fits bool, why doubt) {
	for i := range patterns {
		p := &patterns[i]
		if !v.mayBeAt(p) || (v.Method != "" && !p.takes(v.Method)) || !v.mayFit(p) {
			continue
		}
		if why = v.placeDoubt(p); why == "" && v.mustUse(p) {
			return true, ""
		}
		why = cmp.Or(why, v.methodDoubt())
	}
	return false, why
}
