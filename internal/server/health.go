package server

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/sleight-secrets/sleight/internal/problem"
)

const readinessTimeout = 2 * time.Second

func serveHealth(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") }

func (c *core) serveReadiness(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readinessTimeout)
	defer cancel()
	if err := c.keys.Ready(ctx); err != nil {
		problem.Write(w, err)
		return
	}
	serveHealth(w, r)
}
