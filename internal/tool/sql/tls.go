package sql

import (
	"crypto/tls"

	"github.com/sleight-secrets/sleight/internal/tool/backend"
)

// tlsFor reads a TLS mode in either database's spelling. A mode that demands TLS
// also verifies the server, unless its name says otherwise. The default
// encrypts where it can: whoever could forge a certificate could as well deny
// that the server has TLS, so checking one would gain nothing.
func tlsFor(link *backend.Link, mode string) (config *tls.Config, optional bool) {
	config = link.TLSConfig()
	switch mode {
	case "disable", "disabled", "false":
		return nil, false
	case "", "allow", "prefer", "preferred":
		config.InsecureSkipVerify, optional = true, true
	case "no-verify", "skip-verify":
		config.InsecureSkipVerify = true
	}
	return config, optional
}
