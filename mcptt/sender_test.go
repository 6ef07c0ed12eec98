package mcptt

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// withPeers replaces the rig's peers.
func (r *rig) withPeers(peers map[string]Peer) {
	r.options.Peers = peers
	r.Reconfigure(r.options.Settings)
	r.settle()
}

func (r *rig) wantSenders(what string, want ...string) {
	r.t.Helper()
	if got := next[Request](r); !slices.Equal(got.Peers, want) {
		r.t.Errorf("%s is taken to be from %v, want %v", what, got.Peers, want)
	}
}

func alertOver(t *testing.T, conn net.Conn, transport string) {
	t.Helper()
	_, err := fmt.Fprintf(conn, "MESSAGE %s SIP/2.0\r\nVia: SIP/2.0/%s %s;branch=z9hG4bK1\r\nFrom: <sip:x@y>;tag=1\r\n"+
		"To: <%[1]s>\r\nCall-ID: %[3]s\r\nCSeq: 1 MESSAGE\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s",
		ourIdentity, transport, conn.LocalAddr(), infoType, len(alertInfo), alertInfo)
	if err != nil {
		t.Fatal(err)
	}
}

func TestPeersOnOneHostAreToldApartByTheirPorts(t *testing.T) {
	r := newRig(t)
	state, relay := r.another("127.0.0.1"), r.another("127.0.0.1")
	byName := state.peer()
	byName.Addresses[0].Host = "localhost"
	r.withPeers(map[string]Peer{"county": r.far.peer(), "state": byName})
	r.Command(Send{Method: Message, Peer: "state"})
	state.request("MESSAGE")
	asState := "Via: SIP/2.0/UDP " + state.sip.address.String() + ";branch=z9hG4bK1;rport"

	r.far.send("MESSAGE", nil, asState, alertInfo)
	r.wantSenders("county's port, under state's Via,", "county")
	state.send("MESSAGE", nil, alertInfo)
	r.wantSenders("state's port", "state")
	relay.send("MESSAGE", nil, asState, alertInfo)
	r.wantSenders("a port that neither lists", "state", "county")
}

func TestAConnectionThatWeOpenedIsItsPeers(t *testing.T) {
	r := newRig(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	state := r.far.peer()
	state.Addresses = []Address{{"tcp", "127.0.0.1", uint16(listener.Addr().(*net.TCPAddr).Port)}}
	r.withPeers(map[string]Peer{"county": r.far.peer(), "state": state})
	r.Command(Send{Method: Message, Peer: "state"})
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	alertOver(t, conn, "TCP")
	r.wantSenders("a request on it", "state")
}

func TestAClientCertificateNamesItsPeer(t *testing.T) {
	files, authorities := map[string]string{}, []byte(nil)
	for _, name := range []string{"iwf.example", "county.example", "state.example", "proxy.example"} {
		files[name] = selfSigned(t, name)
		text, _ := os.ReadFile(files[name])
		authorities = append(authorities, text...)
	}
	trusted, roots := filepath.Join(t.TempDir(), "ca.pem"), x509.NewCertPool()
	if err := os.WriteFile(trusted, authorities, 0o600); err != nil || !roots.AppendCertsFromPEM(authorities) {
		t.Fatal("no authorities: ", err)
	}
	r := newRig(t, func(r *rig) {
		r.options.Listen = append(r.options.Listen, Address{"tls", "127.0.0.1", 0})
		r.options.TLS = TLS{Cert: files["iwf.example"], Key: files["iwf.example"], CA: trusted, RequireClientCert: true}
	})
	secure := []Address{{"tls", "127.0.0.1", r.far.address().Port}}
	r.withPeers(map[string]Peer{
		"county": {Addresses: secure, ServerName: "county.example"},
		"state":  {Addresses: secure, ServerName: "state.example"},
	})
	for name, want := range map[string][]string{
		"county.example": {"county"}, "state.example": {"state"}, "proxy.example": {"county", "state"},
	} {
		pair, _ := tls.LoadX509KeyPair(files[name], files[name])
		conn, err := tls.Dial("tcp", strings.TrimPrefix(r.Addresses()[1].String(), "tls://"),
			&tls.Config{RootCAs: roots, ServerName: "iwf.example", Certificates: []tls.Certificate{pair}})
		if err != nil {
			t.Fatal(err)
		}
		alertOver(t, conn, "TLS")
		r.wantSenders("the holder of "+name, want...)
		_ = conn.Close()
	}
	// The UDP listener is no way round the certificate.
	r.far.response(r.far.send("MESSAGE", nil, alertInfo), 403)
}

func TestADialogBehindAProxyKeepsItsPeer(t *testing.T) {
	r := newRig(t)
	r.withPeers(map[string]Peer{"city": r.far.peer(), "county": r.far.peer()})
	ours, _ := r.placeCall(Content{})
	r.far.send("INFO", ours, alertInfo)
	r.wantSenders("a request in our call to county", "county")
	theirs, _ := r.takeCall(routineInfo)
	r.far.send("INFO", theirs, alertInfo)
	r.wantSenders("a request in a call that either may have made", "city", "county")
}

func TestNoPeerCanTouchAnothersDialog(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "127.0.0.2"} {
		t.Run(host, func(t *testing.T) {
			r := newRig(t)
			state := r.another(host)
			r.withPeers(map[string]Peer{"county": r.far.peer(), "state": state.peer()})

			invite := r.far.send("INVITE", nil, emergencyInfo, r.far.sdp(""))
			request := next[Request](r)
			cancel := *invite
			cancel.Method, cancel.Body, cancel.Headers = "CANCEL", nil, slices.Clone(invite.Headers)
			state.write(&cancel, fmt.Sprint("CSeq: ", r.far.sequence, " CANCEL"), "Via: "+invite.Headers.Get("Via")+";rport")
			r.settle()
			r.Command(Reply{ID: request.ID, Status: 200})
			dialog := r.far.response(invite, 200)
			state.sequence = r.far.sequence - 1
			state.send("ACK", dialog)
			none[Acked](r)

			state.sequence = 1000
			for _, method := range []string{"UPDATE", "INFO", "INVITE", "BYE"} {
				state.response(state.send(method, dialog), 403)
			}
			r.far.response(r.far.send("INFO", dialog), 200)
			none[Ended](r)
			r.Command(End{Dialog: request.Dialog})
			r.far.request("BYE")
		})
	}
}

func TestPeersBehindOneProxyKeepTheirOwnPasswords(t *testing.T) {
	r := newRig(t)
	peers := map[string]Peer{"anonymous": r.far.peer()}
	for _, name := range []string{"city", "county", "state"} {
		peers[name] = Peer{
			Addresses: r.far.peer().Addresses, Controlling: "sip:cf@" + name, Username: name, Password: "secret",
		}
	}
	r.withPeers(peers)
	for range 3 {
		for _, name := range []string{"city", "county", "state"} {
			r.Command(Send{Method: Message, Peer: name})
			r.far.respond(r.far.request("MESSAGE"), 407, `Proxy-Authenticate: Digest realm="mc", nonce="1"`)
			again := r.far.request("MESSAGE")
			wantText(t, again, `username="`+name+`"`)
			r.far.respond(again, 200)
		}
	}
}

func TestOnePeerCannotWaiveAnothersCertificateCheck(t *testing.T) {
	r := newRig(t)
	address := []Address{{"tls", "127.0.0.1", r.far.address().Port}}
	r.withPeers(map[string]Peer{"city": {Addresses: address, SkipVerify: true}, "county": {Addresses: address}})
	for range 50 {
		if _, skip := r.tlsServer(r.far.sip.address, ""); skip {
			t.Fatal("the connection that county shares is not verified")
		}
	}
}
