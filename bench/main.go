// Command bench compares Sleight with a bare reverse proxy, on loopback.
// docs/performance.md has the method and the figures.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"
)

type options struct {
	dir, upstream, postgres string
	only                    string
	rounds                  int
	duration                time.Duration
	parts                   []string
	peer, peerCA, peerAuth  string
	secrets                 int
	binary                  string
	http2                   bool
}

func main() {
	log.SetFlags(0)
	var o options
	role := flag.String("role", "", "run as the upstream or the baseline; the benchmark does this itself")
	flag.BoolVar(&o.http2, "http2", false, "with -role, speak HTTP/2")
	setup := flag.Bool("setup", false, "print what a peer must be set up with, and stop")
	parts := flag.String("parts", "rate,traffic,latency,stream,open,rules,sessions,scale,strain", "what to measure")
	flag.StringVar(&o.dir, "dir", ".cache/bench", "where the certificate and the databases go; its disk decides the FINANCIAL figures")
	flag.StringVar(&o.upstream, "upstream", "127.0.0.1:7443", "the loopback address of the upstream")
	flag.StringVar(&o.postgres, "postgres", "", "the URL of a PostgreSQL server on which to make a database; without it, those rows are left out")
	flag.StringVar(&o.only, "only", "", "in the rate and traffic parts, measure just the subjects whose names hold this text")
	flag.IntVar(&o.rounds, "rounds", 7, "how many runs of each subject")
	flag.DurationVar(&o.duration, "duration", 2*time.Second, "how long one run lasts")
	flag.IntVar(&o.secrets, "secrets", 20_000, "the larger size in the scale part, with a hundredth as many tenants and ten times as many events")
	flag.StringVar(&o.peer, "peer", "", "the address of a CONNECT proxy that is already running, to compare with")
	flag.StringVar(&o.peerCA, "peer-ca", "", "the file of the CA that the peer intercepts with")
	flag.StringVar(&o.peerAuth, "peer-header", "", "the header, as Name: value, that makes the peer add the token")
	flag.StringVar(&o.binary, "sleight", "", "a sleight binary to measure, in the place of one built from this checkout")
	flag.Parse()
	o.parts = strings.Split(*parts, ",")

	var err error
	switch {
	case *role == "upstream":
		err = serveUpstream(o)
	case *role == "baseline":
		err = serveBaseline(o)
	case *setup:
		err = writeCertificate(o.dir)
		fmt.Printf("upstream: https://%s\nits CA:   %s\nit wants: Authorization: Bearer %s\n", byName(o.upstream), certFile(o.dir), realToken)
	default:
		err = run(o)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func run(o options) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	r, err := newRig(ctx, o)
	defer func() { err = errors.Join(err, r.close()) }()
	if err != nil {
		return err
	}
	for _, part := range []struct {
		name    string
		measure func(context.Context) error
	}{
		{"rate", r.measureRates}, {"latency", r.measureLatency}, {"stream", r.measureStream},
		{"traffic", r.measureTraffic}, {"open", r.measureOpenStreams}, {"rules", r.measureRules}, {"sessions", r.measureSessions}, {"scale", r.measureScale}, {"strain", r.measureStrain},
	} {
		if !slices.Contains(o.parts, part.name) {
			continue
		}
		if err := errors.Join(part.measure(ctx), r.stopServers()); err != nil {
			return fmt.Errorf("%s: %w", part.name, err)
		}
	}
	return nil
}
