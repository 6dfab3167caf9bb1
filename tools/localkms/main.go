// Command localkms serves github.com/nsmithuk/local-kms, a stand-in for AWS KMS,
// on loopback. Its own main listens on every interface.
//
// Usage: localkms PORT DIR
package main

import (
	"log"
	"net"
	"net/http"
	"os"

	"github.com/nsmithuk/local-kms/src"
	"github.com/nsmithuk/local-kms/src/config"
	"github.com/nsmithuk/local-kms/src/data"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: localkms PORT DIR")
	}
	config.AWSAccountId, config.AWSRegion = "111122223333", "eu-west-2"
	keys := data.NewDatabase(os.Args[2])
	serve := func(w http.ResponseWriter, r *http.Request) { src.HandleRequest(w, r, keys) }
	log.Fatal(http.ListenAndServe(net.JoinHostPort("127.0.0.1", os.Args[1]), http.HandlerFunc(serve)))
}
