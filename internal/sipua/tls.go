package sipua

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"sync"
)

// TLSOptions names PEM files. They are read again for the next connection after they change.
type TLSOptions struct {
	// Certificate and Key are ours: needed to listen, and shown to a server that asks.
	Certificate, Key string
	// CA holds the authorities that we trust, in place of the system's.
	CA string
	// RequireClientCertificate turns away a client that has no certificate from a trusted authority.
	RequireClientCertificate bool
	// SkipVerify accepts any server's certificate.
	SkipVerify bool
	// Server, if set, is asked about each server that we connect to, from several goroutines. It may give the name
	// that the certificate must show, in place of the one that we called, or have any certificate accepted.
	Server func(socket netip.AddrPort, name string) (serverName string, skipVerify bool)
}

func (o TLSOptions) load() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: o.SkipVerify}
	if (o.Certificate == "") != (o.Key == "") {
		return nil, errors.New("a TLS certificate and its key must be given together")
	}
	if o.Certificate != "" {
		pair, err := tls.LoadX509KeyPair(o.Certificate, o.Key)
		if err != nil {
			return nil, fmt.Errorf("TLS certificate %s with key %s: %w", o.Certificate, o.Key, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if o.CA != "" {
		pem, err := os.ReadFile(o.CA)
		if err != nil {
			return nil, fmt.Errorf("TLS authorities: %w", err)
		}
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("TLS authorities: %s holds no PEM certificate", o.CA)
		}
		config.RootCAs, config.ClientCAs = pool, pool
	}
	if o.RequireClientCertificate {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return config, nil
}

// certificates holds the last good contents of the files.
type certificates struct {
	options TLSOptions
	log     *slog.Logger

	mu      sync.Mutex
	config  *tls.Config
	failure string
}

// current reads the files each time: connections are few and long, and a modification time can lie.
func (c *certificates) current() *tls.Config {
	c.mu.Lock()
	defer c.mu.Unlock()
	config, err := c.options.load()
	if err == nil {
		c.config, c.failure = config, ""
	} else if err.Error() != c.failure {
		c.failure = err.Error()
		c.log.Error("keeping the last good TLS files", "error", err)
	}
	return c.config.Clone()
}

func (c *certificates) client(to hop) *tls.Config {
	config := c.current()
	config.ServerName = cmp.Or(to.name, to.socket.Addr().String())
	if c.options.Server != nil {
		name, skip := c.options.Server(to.socket, to.name)
		config.ServerName, config.InsecureSkipVerify = cmp.Or(name, config.ServerName), skip || c.options.SkipVerify
	}
	return config
}
