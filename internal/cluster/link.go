package cluster

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/netutil"
)

const (
	linkLimit      = time.Second
	maxLinkBody    = 8 << 20
	maxConnections = 256
	// relayQueue is how many packets wait for one node. Further ones are dropped, and their senders repeat them.
	relayQueue = 1024
	relayBatch = 32
)

// link is HTTPS between nodes. Each end shows the key that it has published in etcd, so there is nothing to configure,
// and whoever may write to etcd is a node.
type link struct {
	ctx         context.Context
	address     string
	publicKey   []byte
	certificate tls.Certificate
	listener    net.Listener
	server      *http.Server
	routes      *http.ServeMux
	contact     func(name string) (contact, bool)

	mutex sync.Mutex
	peers map[string]*linkPeer
}

type linkPeer struct {
	client *http.Client
	relays chan []byte
}

func openLink(
	ctx context.Context, name string, address netip.AddrPort, seed []byte, contact func(string) (contact, bool),
) (*link, error) {
	key := ed25519.NewKeyFromSeed(seed)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, fmt.Errorf("cluster.listen: %w", err)
	}
	l := &link{
		ctx: ctx, address: listener.Addr().String(), publicKey: key.Public().(ed25519.PublicKey), contact: contact,
		certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key},
		routes:      http.NewServeMux(), peers: map[string]*linkPeer{},
	}
	l.routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "this node speaks only format "+format, http.StatusNotFound)
	})
	l.listener = tls.NewListener(netutil.LimitListener(listener, maxConnections), l.secure(""))
	l.server = &http.Server{
		Handler: l.routes, ReadTimeout: 5 * time.Second, IdleTimeout: time.Minute, ErrorLog: log.New(io.Discard, "", 0),
	}
	return l, nil
}

// secure accepts the node of that name, or with none any node.
func (l *link) secure(wanted string) *tls.Config {
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		Certificates:       []tls.Certificate{l.certificate},
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true, //nolint:gosec // The key itself is checked below.
		VerifyConnection: func(state tls.ConnectionState) error {
			if name, ok := l.identify(&state); !ok || wanted != "" && name != wanted {
				return errors.New("the other end is not the node that etcd names")
			}
			return nil
		},
	}
}

func (l *link) identify(state *tls.ConnectionState) (name string, ok bool) {
	if len(state.PeerCertificates) == 0 {
		return "", false
	}
	shown := state.PeerCertificates[0]
	key, _ := shown.PublicKey.(ed25519.PublicKey)
	known, listed := l.contact(shown.Subject.CommonName)
	return shown.Subject.CommonName, listed && len(key) > 0 && bytes.Equal(key, known.Key)
}

// handle serves one kind of question.
func handle[Q, A any](l *link, path string, answer func(from string, question Q) A) {
	l.routes.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
		var question Q
		if from, ok := l.identify(r.TLS); !ok {
			http.Error(w, "not a node of this cluster", http.StatusForbidden)
		} else if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxLinkBody)).Decode(&question); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		} else {
			_ = json.NewEncoder(w).Encode(answer(from, question))
		}
	})
}

func (l *link) peer(name string) *linkPeer {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.peers[name] == nil {
		p := &linkPeer{relays: make(chan []byte, relayQueue), client: &http.Client{
			Timeout: linkLimit,
			Transport: &http.Transport{
				TLSClientConfig: l.secure(name), TLSHandshakeTimeout: 3 * linkLimit, IdleConnTimeout: 30 * time.Second,
				DialContext: (&net.Dialer{Timeout: linkLimit}).DialContext,
			},
		}}
		l.peers[name] = p
		go l.sendRelays(name, p)
	}
	return l.peers[name]
}

func (l *link) ask(name, path string, question, answer any) error {
	known, listed := l.contact(name)
	if !listed {
		return fmt.Errorf("no node is named %s", name)
	}
	body, err := json.Marshal(question)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(l.ctx, http.MethodPost, "https://"+known.Address+path,
		bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := l.peer(name).client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(response.Body, maxLinkBody)); err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("node %s answered %s: %.200s", name, response.Status, bytes.TrimSpace(body))
	}
	return json.Unmarshal(body, answer)
}

func (l *link) relay(name string, packet []byte) {
	select {
	case l.peer(name).relays <- packet:
	default:
	}
}

// sendRelays keeps one node's packets in order.
func (l *link) sendRelays(name string, p *linkPeer) {
	defer p.client.CloseIdleConnections()
	for {
		select {
		case <-l.ctx.Done():
			return
		case packet := <-p.relays:
			packets := [][]byte{packet}
			for len(packets) < relayBatch && len(p.relays) > 0 {
				packets = append(packets, <-p.relays)
			}
			if l.ask(name, relayPath, packets, new(bool)) != nil {
				// What waited meanwhile may since have gone to another node, and must not arrive here late.
				for len(p.relays) > 0 {
					<-p.relays
				}
			}
		}
	}
}

func (l *link) close() {
	_ = l.server.Close()
	_ = l.listener.Close()
}
