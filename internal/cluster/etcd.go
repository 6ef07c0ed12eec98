package cluster

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"crosspatch/internal/config"
)

const (
	// hedgeDelay is how long one member may take before the next is asked as well.
	hedgeDelay = 200 * time.Millisecond
	// redialAfter is how long a member may stay silent before its connection is made anew. TCP's and gRPC's own
	// back-off would take as long to find a healed path as the outage lasted.
	redialAfter = 3 * time.Second
)

// etcd has a client for each member, because one client for all goes on sending every third request to a member that
// is paused or cut off, for longer than a lease lasts.
type etcd struct {
	ctx       context.Context
	endpoints []*endpoint

	mutex     sync.Mutex
	preferred int
	// moved is closed and replaced when another member becomes the preferred one.
	moved chan struct{}
}

type endpoint struct {
	url      string
	settings *config.Cluster

	mutex sync.Mutex
	dial  *dial
	// silentSince is when the oldest request since the last answer was made.
	silentSince time.Time
}

// dial is one connection, from the moment that it is wanted.
type dial struct {
	ready  chan struct{}
	cancel context.CancelFunc
	client *clientv3.Client
	err    error
}

func newEtcd(ctx context.Context, settings *config.Cluster) (*etcd, error) {
	if _, err := clientTLS(settings); err != nil {
		return nil, err
	}
	e := &etcd{ctx: ctx, moved: make(chan struct{})}
	for _, url := range settings.Etcd {
		e.endpoints = append(e.endpoints, &endpoint{url: url, settings: settings})
	}
	return e, nil
}

// clientTLS reads the files for each new connection, so a renewed certificate needs no restart.
func clientTLS(settings *config.Cluster) (*tls.Config, error) {
	files := settings.TLS
	if files == nil {
		return nil, nil
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if files.CA != "" {
		pem, err := os.ReadFile(files.CA)
		if err != nil {
			return nil, fmt.Errorf("cluster.tls.ca: %w", err)
		}
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("cluster.tls.ca: %s holds no PEM certificate", files.CA)
		}
	}
	if files.Cert != "" {
		pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
		if err != nil {
			return nil, fmt.Errorf("cluster.tls: %w", err)
		}
		secure.Certificates = []tls.Certificate{pair}
	}
	return secure, nil
}

// connect returns the member's client. The connection lasts until life ends.
func (p *endpoint) connect(ctx, life context.Context) (*clientv3.Client, error) {
	p.mutex.Lock()
	if !p.silentSince.IsZero() && time.Since(p.silentSince) > redialAfter {
		p.dial.cancel()
		p.dial, p.silentSince = nil, time.Time{}
	}
	if p.silentSince.IsZero() {
		p.silentSince = time.Now()
	}
	if p.dial == nil {
		p.dial = &dial{ready: make(chan struct{})}
		life, p.dial.cancel = context.WithCancel(life)
		go p.open(life, p.dial)
	}
	d := p.dial
	p.mutex.Unlock()
	select {
	case <-d.ready:
		return d.client, d.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p *endpoint) open(life context.Context, d *dial) {
	defer close(d.ready)
	var secure *tls.Config
	if secure, d.err = clientTLS(p.settings); d.err != nil {
		return
	}
	if address, isTLS := strings.CutPrefix(p.url, "https://"); isTLS {
		if d.err = certificateFault(life, address, secure); d.err != nil {
			return
		}
	}
	d.client, d.err = clientv3.New(clientv3.Config{
		Context: life, Endpoints: []string{p.url}, TLS: secure, Logger: zap.NewNop(),
		Username: p.settings.Username, Password: p.settings.Password,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: redialAfter,
	})
	if d.err == nil {
		context.AfterFunc(life, func() { _ = d.client.Close() })
	}
}

// certificateFault says what is wrong with a member's certificate, which etcd's client would report as mere silence.
func certificateFault(ctx context.Context, address string, secure *tls.Config) error {
	conn, err := (&tls.Dialer{Config: secure}).DialContext(ctx, "tcp", address)
	if err == nil {
		_ = conn.Close()
	}
	if fault, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fault
	}
	return nil
}

func (p *endpoint) answered() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.silentSince = time.Time{}
}

// current returns the member that last answered first, and a channel that is closed when that changes.
func (e *etcd) current() (int, <-chan struct{}) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.preferred, e.moved
}

func (e *etcd) prefer(member int) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if member != e.preferred {
		close(e.moved)
		e.preferred, e.moved = member, make(chan struct{})
	}
}

// call returns the first good answer to a request that is safe to repeat. It asks the preferred member, and after
// each hedge of silence another.
func call[T any](
	e *etcd, hedge, limit time.Duration, request func(context.Context, *clientv3.Client) (T, error),
) (T, error) {
	type outcome struct {
		member int
		value  T
		err    error
	}
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(e.ctx), limit)
	defer cancel()
	first, _ := e.current()
	outcomes := make(chan outcome, len(e.endpoints))
	var faults []string
	for asked := 0; len(faults) < len(e.endpoints); {
		var next <-chan time.Time
		if asked < len(e.endpoints) {
			o := outcome{member: (first + asked) % len(e.endpoints)}
			asked, next = asked+1, time.After(hedge)
			go func() {
				var client *clientv3.Client
				if client, o.err = e.endpoints[o.member].connect(ctx, e.ctx); o.err == nil {
					o.value, o.err = request(ctx, client)
				}
				outcomes <- o
			}()
		}
		select {
		case <-next:
		case o := <-outcomes:
			if o.err == nil {
				e.endpoints[o.member].answered()
				e.prefer(o.member)
				return o.value, nil
			}
			if errors.Is(o.err, context.DeadlineExceeded) {
				o.err = errors.New("no answer")
			}
			faults = append(faults, e.endpoints[o.member].url+": "+o.err.Error())
		}
	}
	var none T
	return none, errors.New(strings.Join(faults, "; "))
}

// distrust has the connection made anew if its token has lapsed, since a watch keeps the one that it began with.
func (p *endpoint) distrust(cause error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if text := cause.Error(); p.dial != nil &&
		(strings.Contains(text, "auth") || strings.Contains(text, "permission")) {
		p.dial.cancel()
		p.dial, p.silentSince = nil, time.Time{}
	}
}
