// Package local finds, starts and stops the server of a data folder on this machine.
//
// A server shows itself by a lock on server.lock, which ends with its process,
// and says in server.json where it listens. A port or a process id alone proves
// nothing: after a crash, anything may have taken either.
package local

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/sleight-secrets/sleight/internal/base/datadir"
	"github.com/sleight-secrets/sleight/internal/base/durable"
)

// Folder is a data folder's path.
type Folder string

func (f Folder) path(name string) string { return filepath.Join(string(f), name) }

func (f Folder) lockFile() string   { return f.path("server.lock") }
func (f Folder) recordFile() string { return f.path("server.json") }

// Log is the file that a server in the background writes to.
func (f Folder) Log() string { return f.path("server.log") }

// Server is what a running server says of itself.
type Server struct {
	PID       int    `json:"pid"`
	URL       string `json:"url"`
	ProxyURL  string `json:"proxyUrl"`
	Version   string `json:"version"`
	StartedAt int64  `json:"startedAt"`
	// MasterKey is a key file's path, or the name of a key in a KMS.
	MasterKey string `json:"masterKey"`
	// Log is empty for a server that was started by hand.
	Log string `json:"log,omitempty"`
}

// Presence is a server's claim to be the folder's.
type Presence struct {
	folder Folder
	lock   io.Closer
}

// Announce lets commands find this process. It does nothing if they find another, as among replicas.
func (f Folder) Announce(s Server) (Presence, error) {
	if _, held := holder(f.lockFile()); held {
		return Presence{}, nil
	}
	// A killed server's record must not pass for this one's.
	if err := os.Remove(f.recordFile()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Presence{}, err
	}
	lock, err := hold(f.lockFile())
	if err != nil {
		return Presence{}, err
	}
	s.PID, s.URL = os.Getpid(), reachable(s.URL)
	if sameFile(os.Stderr, f.Log()) {
		s.Log = f.Log()
	}
	data, err := json.Marshal(s)
	if err = errors.Join(err, durable.Replace(f.recordFile(), data)); err != nil {
		// As on a full disk. Commands then look at the default address.
		return Presence{}, errors.Join(err, lock.Close(), os.Remove(f.lockFile()))
	}
	return Presence{folder: f, lock: lock}, nil
}

// Withdraw must come before the server gives up its port.
func (p Presence) Withdraw() {
	if p.lock != nil {
		_ = os.Remove(p.folder.recordFile()) // without the lock, it soon counts for nothing
	}
}

// Close tells Stop that the server has ended.
func (p Presence) Close() {
	if p.lock != nil {
		_ = p.lock.Close()
	}
}

// reachable puts loopback in the place of "every address".
func reachable(address string) string {
	u, err := url.Parse(address)
	if err != nil || !net.ParseIP(u.Hostname()).IsUnspecified() {
		return address
	}
	u.Host = net.JoinHostPort("127.0.0.1", u.Port())
	return u.String()
}

func sameFile(open *os.File, path string) bool {
	a, errA := open.Stat()
	b, errB := os.Stat(path)
	return errA == nil && errB == nil && os.SameFile(a, b)
}

// Find returns the folder's server, if it takes requests.
func (f Folder) Find() (s Server, running bool) {
	if _, held := holder(f.lockFile()); f == "" || !held {
		return s, false
	}
	data, err := os.ReadFile(f.recordFile())
	return s, err == nil && json.Unmarshal(data, &s) == nil
}

// HasDatabase reports whether a server has ever kept its data here.
func (f Folder) HasDatabase() bool { return exists(datadir.Database(string(f))) }

// LacksItsDatabase reports whether the folder has the owner's token of a database that is somewhere else, such as in PostgreSQL.
func (f Folder) LacksItsDatabase() bool {
	// In this order, because a first start makes the database before the token.
	return f != "" && exists(datadir.OwnerToken(string(f))) && !f.HasDatabase()
}

// Announces reports whether this folder's servers can be found. Those of the first release cannot.
func (f Folder) Announces() bool { return exists(f.lockFile()) }

// InUse reports whether a server, announced or not, has the folder's SQLite
// database. Asking can fail a start at that very moment, so ask sparingly.
func (f Folder) InUse() bool { return isLocked(f.path("serve.lock")) }

// isLocked finds out by taking the lock for a moment.
func isLocked(path string) bool {
	if !exists(path) {
		return false
	}
	lock := flock.New(path)
	defer lock.Close()
	free, err := lock.TryRLock()
	return err == nil && !free
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

var errGone = errors.New("the local server is not running")

// Dial connects only to the folder's own server: one that had the address both before and after.
func (f Folder) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	before, running := f.Find()
	if u, err := url.Parse(before.URL); !running || err != nil || u.Host != address {
		return nil, &net.OpError{Op: "dial", Net: network, Err: errGone}
	}
	conn, err := new(net.Dialer).DialContext(ctx, network, address) //nolint:forbidigo // it leads to Sleight's own server
	if err != nil {
		return nil, err
	}
	if after, running := f.Find(); !running || after != before {
		_ = conn.Close()
		return nil, &net.OpError{Op: "dial", Net: network, Err: errGone}
	}
	return conn, nil
}
