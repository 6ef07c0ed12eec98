package doctor

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"time"

	"crosspatch/internal/config"
)

const renewalNotice = 30 * 24 * time.Hour

func checkCertificates(c *config.Config, now time.Time) []Finding {
	var findings []Finding
	if c.Admin.TLS != nil {
		findings = checkKeyPair("admin.tls", *c.Admin.TLS, now)
	} else if !c.Admin.Listen.Addr().IsLoopback() {
		findings = []Finding{{Warning, "admin.tls", "the token crosses the network unencrypted", "set admin.tls"}}
	}
	if files := c.MCPTT.TLS; files != nil {
		findings = append(findings, checkTLS("mcptt.tls", files.KeyPair, files.CA, now)...)
	}
	if c.Cluster != nil && c.Cluster.TLS != nil {
		findings = append(findings, checkTLS("cluster.tls", c.Cluster.TLS.KeyPair, c.Cluster.TLS.CA, now)...)
	}
	return findings
}

// checkTLS checks a section in which both our certificate and the authorities may be left out.
func checkTLS(subject string, pair config.KeyPair, authorities string, now time.Time) []Finding {
	var findings []Finding
	if pair.Cert != "" {
		findings = checkKeyPair(subject, pair, now)
	}
	if authorities != "" {
		finding := Finding{OK, subject + ".ca", "the authorities load", ""}
		if _, err := loadAuthorities(authorities); err != nil {
			finding = Finding{Fault, subject + ".ca", err.Error(), "name a readable PEM file of certificates"}
		}
		findings = append(findings, finding)
	}
	return findings
}

func checkKeyPair(subject string, files config.KeyPair, now time.Time) []Finding {
	pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return []Finding{{Fault, subject, err.Error(), "name a PEM certificate and its own key, both readable by this user"}}
	}
	return append(checkPrivate(subject+".key", files.Key), checkValidity(subject, pair.Leaf, now))
}

func checkValidity(subject string, certificate *x509.Certificate, now time.Time) Finding {
	until := certificate.NotAfter.Format(time.DateOnly)
	switch {
	case now.Before(certificate.NotBefore):
		return Finding{Fault, subject, "the certificate is not valid before " + certificate.NotBefore.Format(time.RFC3339),
			"check this machine's clock"}
	case now.After(certificate.NotAfter):
		return Finding{Fault, subject, "the certificate expired on " + until, "renew it"}
	case now.Add(renewalNotice).After(certificate.NotAfter):
		return Finding{Warning, subject, "the certificate expires on " + until, "renew it"}
	}
	return Finding{OK, subject, "the certificate is valid until " + until, ""}
}

func loadAuthorities(path string) (*x509.CertPool, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s holds no certificate", path)
	}
	return pool, nil
}
