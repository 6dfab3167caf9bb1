// Command ferretdb serves MongoDB's protocol for tests, from SQLite, to one user who logs in by SCRAM.
//
// FerretDB's own command starts only when built from a git checkout, and its
// public package cannot turn SCRAM on. So this module's path lies under
// FerretDB's, which lets it import the internal packages.
package main

import (
	"context"
	"flag"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/FerretDB/FerretDB/internal/clientconn"
	"github.com/FerretDB/FerretDB/internal/clientconn/connmetrics"
	"github.com/FerretDB/FerretDB/internal/handler/registry"
	"github.com/FerretDB/FerretDB/internal/util/password"
	"github.com/FerretDB/FerretDB/internal/util/state"
)

func main() {
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	listen := clientconn.NewListenerOpts{Mode: clientconn.NormalMode, Metrics: connmetrics.NewListenerMetrics(), Logger: logger}
	setup := registry.NewHandlerOpts{
		Logger: logger, ConnMetrics: listen.Metrics.ConnMetrics, SetupTimeout: time.Minute,
		TestOpts: registry.TestOpts{EnableNewAuth: true, BatchSize: 100, CappedCleanupPercentage: 10},
	}
	flag.StringVar(&listen.TCP, "listen", "", "address in the clear")
	flag.StringVar(&listen.TLS, "listen-tls", "", "address for TLS")
	flag.StringVar(&listen.TLSCertFile, "cert", "", "certificate file")
	flag.StringVar(&listen.TLSKeyFile, "key", "", "key file")
	flag.StringVar(&setup.SetupDatabase, "database", "", "the user's database")
	flag.StringVar(&setup.SetupUsername, "user", "", "the user's name")
	secret := flag.String("password", "", "the user's password")
	dir := flag.String("dir", "", "an empty folder for the data")
	flag.Parse()
	setup.SetupPassword, setup.SQLiteURL = password.WrapPassword(*secret), "file:"+*dir+"/?_pragma=synchronous(off)"

	// No telemetry reporter is started.
	var err error
	if setup.StateProvider, err = state.NewProvider(""); err != nil {
		log.Fatal(err)
	}
	if listen.Handler, _, err = registry.NewHandler("sqlite", &setup); err != nil {
		log.Fatal(err)
	}
	listener, err := clientconn.Listen(&listen)
	if err != nil {
		log.Fatal(err)
	}
	listener.Run(context.Background())
}
