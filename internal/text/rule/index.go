package rule

import (
	"iter"
	"math/bits"
	"slices"
	"strings"
)

// group is some of a Set's rules, with a bit for each.
type group []uint64

func (g group) with(rule int) group {
	g = append(g, make(group, max(0, rule/64+1-len(g)))...)
	g[rule/64] |= 1 << (rule % 64)
	return g
}

func (g group) add(other group) {
	for i, word := range other {
		g[i] |= word
	}
}

func (g group) isEmpty() bool {
	return !slices.ContainsFunc(g, func(word uint64) bool { return word != 0 })
}

func (g group) members() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range g {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// sieve finds the rules that a name leaves in play.
type sieve struct {
	// always is the rules that ask for no name.
	always group
	byName map[string]group
}

// note takes no names, or an empty one, for a rule that asks for none.
func (s *sieve) note(rule int, names []string) {
	if len(names) == 0 || slices.Contains(names, "") {
		s.always = s.always.with(rule)
		return
	}
	if s.byName == nil {
		s.byName = map[string]group{}
	}
	for _, name := range names {
		s.byName[name] = s.byName[name].with(rule)
	}
}

// narrow leaves in g the rules that ask for one of the names, or for none.
func (s *sieve) narrow(g group, names ...string) {
	if s.byName == nil {
		return
	}
	kept := append(make(group, 0, usualWords), make(group, len(g))...)
	kept.add(s.always)
	for _, name := range names {
		if name != "" {
			kept.add(s.byName[name])
		}
	}
	for i := range g {
		g[i] &= kept[i]
	}
}

// usualWords is room for all the rules that a tenant may have, so that a group stays on the stack.
const usualWords = 16

// index spares a call the rules that it cannot match. It decides their names. Hosts and paths it only narrows.
type index struct {
	all                                         group
	agents, steps, secrets, tools, hosts, paths sieve
	// longestStart bounds the parts of a path that are worth looking up.
	longestStart int
}

func (x *index) note(i int, r *Rule) {
	var hosts, starts []string
	for _, p := range r.requests {
		if hosts = append(hosts, p.hostName); p.loose == nil {
			starts = append(starts, "")
		}
		for _, g := range p.loose {
			starts, x.longestStart = append(starts, g.start()), max(x.longestStart, len(g.start()))
		}
	}
	x.all = x.all.with(i)
	x.agents.note(i, r.Agents)
	x.steps.note(i, r.Steps)
	x.secrets.note(i, r.Secrets)
	x.tools.note(i, r.Tools)
	x.hosts.note(i, hosts)
	x.paths.note(i, starts)
}

func (x *index) narrowByNames(g group, c *Call) {
	keys := make([]string, 0, 4)
	for _, s := range c.Secrets {
		keys = append(keys, s.Key)
	}
	x.agents.narrow(g, c.Agent)
	x.steps.narrow(g, c.Step)
	x.secrets.narrow(g, keys...)
	x.tools.narrow(g, c.Tool)
}

func (x *index) narrowByPlace(g group, v *view) {
	if len(v.servers) == 1 && !v.Hidden && !hasPlaceholder(v.servers[0].host) {
		x.hosts.narrow(g, v.servers[0].host)
	}
	if x.paths.byName == nil || g.isEmpty() || v.hidesPath() {
		return
	}
	starts := make([]string, 0, 8)
	if u := v.URL; (u.RawPath == "" || u.RawPath == u.Path) && hasOneReading(u.Path) {
		x.paths.narrow(g, x.appendStarts(starts, strings.ToLower(u.Path))...)
		return
	}
	if v.path().unknown {
		return
	}
	for _, reading := range v.path().loose {
		text := join(reading)
		if hasPlaceholder(text) {
			return
		}
		starts = x.appendStarts(starts, text)
	}
	x.paths.narrow(g, starts...)
}

func (x *index) appendStarts(starts []string, path string) []string {
	for end := 1; end <= min(len(path), x.longestStart); end++ {
		if end == len(path) || path[end] == '/' {
			starts = append(starts, path[:end])
		}
	}
	return starts
}
