package admin

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"

	"crosspatch/internal/config"
)

// certificate is the last good contents of a pair of PEM files.
type certificate struct {
	files config.KeyPair
	log   *slog.Logger

	mutex      sync.Mutex
	chain, key []byte
	parsed     *tls.Certificate
	failure    string
}

func loadCertificate(files config.KeyPair, log *slog.Logger) (*certificate, error) {
	c := &certificate{files: files, log: log}
	return c, c.refresh()
}

// current reads the files for each handshake, because a modification time can lie.
func (c *certificate) current(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if err := c.refresh(); err == nil {
		c.failure = ""
	} else if err.Error() != c.failure {
		c.failure = err.Error()
		c.log.Error("keeping the last good admin certificate", "error", err)
	}
	return c.parsed, nil
}

func (c *certificate) refresh() error {
	chain, err := os.ReadFile(c.files.Cert)
	if err != nil {
		return err
	}
	key, err := os.ReadFile(c.files.Key)
	if err != nil {
		return err
	}
	if c.parsed != nil && bytes.Equal(chain, c.chain) && bytes.Equal(key, c.key) {
		return nil
	}
	parsed, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return fmt.Errorf("certificate %s with key %s: %w", c.files.Cert, c.files.Key, err)
	}
	c.chain, c.key, c.parsed = chain, key, &parsed
	return nil
}
