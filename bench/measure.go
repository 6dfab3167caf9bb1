package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
)

const connections = 32

func heading(title string, columns ...string) {
	fmt.Printf("\n## %s\n\n", title)
	row(columns...)
	row(slices.Repeat([]string{"---"}, len(columns))...)
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func whole(s series) string { return fmt.Sprintf("%.0f", median(s)) }

func (r *rig) measureRates(ctx context.Context) error {
	databases := []string{""}
	if r.postgres != "" {
		databaseURL, err := r.newDatabase(ctx)
		if err != nil {
			return err
		}
		databases = append(databases, databaseURL)
	}
	subjects, own := []*subject{r.bare("/json", answerSize)}, map[*sleight][]*subject{}
	for _, databaseURL := range databases {
		s, err := r.startSleight(ctx, databaseURL)
		if err != nil {
			return err
		}
		for _, tier := range []client.Tier{client.TierStandard, client.TierFinancial} {
			own[s] = append(own[s], s.viaProxy(tier, "/json", answerSize), s.viaCall(tier))
		}
		own[s] = slices.DeleteFunc(own[s], func(each *subject) bool { return !strings.Contains(each.name, r.only) })
		subjects = append(subjects, own[s]...)
	}
	if r.peer != "" {
		peer, err := r.peerSubject()
		if err != nil {
			return err
		}
		subjects = append(subjects, peer)
	}
	rates, err := r.interleave(ctx, connections, perSecond, subjects...)
	if err != nil {
		return err
	}

	heading(fmt.Sprintf("Rate, %d connections", connections), "Subject", "Requests/s", "Of the baseline", "Of the peer")
	for i, s := range subjects {
		overPeer := ""
		if r.peer != "" {
			overPeer = rates[i].over(rates[len(rates)-1])
		}
		row(s.name, whole(rates[i]), rates[i].over(rates[0]), overPeer)
	}
	for s, served := range own {
		if err := s.checkAudited(ctx, served...); err != nil {
			return err
		}
	}
	fmt.Println("\nEvery call has its audit event.")
	return nil
}

func (r *rig) measureLatency(ctx context.Context) error {
	s, err := r.startSleight(ctx, "")
	if err != nil {
		return err
	}
	subjects := []*subject{r.direct("/json", answerSize), r.bare("/json", answerSize), s.viaProxy(client.TierStandard, "/json", answerSize), s.viaCall(client.TierStandard)}
	medians, err := r.interleave(ctx, 1, microseconds, subjects...)
	if err != nil {
		return err
	}
	added := func(i int) series {
		extra := slices.Clone(medians[i])
		for round := range extra {
			extra[round] -= medians[0][round]
		}
		return extra
	}
	heading("Latency, 1 connection", "Subject", "Median, µs", "Added, µs", "Of what the baseline adds")
	for i, each := range subjects {
		row(each.name, whole(medians[i]), whole(added(i)), added(i).over(added(1)))
	}
	return nil
}

func (r *rig) measureStream(ctx context.Context) error {
	s, err := r.startSleight(ctx, "")
	if err != nil {
		return err
	}
	before := s.memory()
	subjects := []*subject{r.bare("/stream", streamSize), s.viaProxy(client.TierStandard, "/stream", streamSize)}
	rates, err := r.interleave(ctx, 1, func(r result) float64 { return r.perSecond * streamSize / (1 << 20) }, subjects...)
	if err != nil {
		return err
	}
	heading("A stream of 64 MiB of JSON", "Subject", "MiB/s", "Of the baseline")
	for i, each := range subjects {
		row(each.name, whole(rates[i]), rates[i].over(rates[0]))
	}
	fmt.Printf("\nResident: %s idle, %s after %d streams.\n", before, s.memory(), subjects[1].sent)
	return nil
}
