// Command example-api stands in for a third party's API in the quickstart. It
// prints the credential that it receives and, like a careless service, echoes
// it. It listens on loopback only.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"
)

func main() {
	port := flag.Int("port", 7410, "the loopback port")
	wait := flag.Bool("wait", false, "do not serve; return once the API accepts connections")
	flag.Parse()
	log.SetFlags(0)
	log.SetPrefix("example-api: ")

	run := serve
	if *wait {
		run = await
	}
	if err := run(net.JoinHostPort("127.0.0.1", strconv.Itoa(*port))); err != nil {
		log.Fatal(err)
	}
}

func serve(addr string) error {
	server := &http.Server{Addr: addr, Handler: http.HandlerFunc(greet), ReadHeaderTimeout: 10 * time.Second}
	return server.ListenAndServe()
}

func greet(w http.ResponseWriter, r *http.Request) {
	authorization := r.Header.Get("Authorization")
	log.Printf("received %s %s with %q", r.Method, r.URL.RequestURI(), authorization)
	if authorization == "" {
		http.Error(w, "send an Authorization header", http.StatusUnauthorized)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	answer := map[string]string{"hello": r.URL.Query().Get("name"), "youSent": authorization}
	if err := json.NewEncoder(w).Encode(answer); err != nil {
		log.Print(err)
	}
}

func await(addr string) error {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			return conn.Close()
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("it did not start: %w", err)
		}
	}
}
