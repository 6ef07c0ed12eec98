package media

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"crosspatch/internal/testenv"
	"crosspatch/media/internal/amrwb"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func newBridge(t testing.TB, options Options) *Bridge {
	b := must(New(options))
	t.Cleanup(b.Close)
	return b
}

func listenAsPeer(t testing.TB, host netip.Addr) (*net.UDPConn, netip.AddrPort) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0)))
	if err != nil {
		t.Skipf("no loopback address %v: %v", host, err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(5 * time.Minute))
	return conn, netip.AddrPortFrom(host, uint16(portOf(conn)))
}

func TestLegOverRealSocketsIsMarkedAsVoice(t *testing.T) {
	for _, family := range []struct {
		host          netip.Addr
		level, option int
	}{
		{loopback, syscall.IPPROTO_IP, syscall.IP_RECVTOS},
		{netip.IPv6Loopback(), syscall.IPPROTO_IPV6, syscall.IPV6_RECVTCLASS},
	} {
		t.Run(family.host.String(), func(t *testing.T) {
			peer, peerAddress := listenAsPeer(t, family.host)
			_ = must(peer.SyscallConn()).Control(func(fd uintptr) {
				_ = syscall.SetsockoptInt(int(fd), family.level, family.option, 1)
			})
			b := newBridge(t, Options{Address: family.host})
			var leg *Leg
			opened := make(chan struct{})
			leg = must(b.OpenLeg("a", func(packet []byte) { <-opened; leg.SendControl(packet) }))
			close(opened)
			leg.Connect(Remote{RTP: peerAddress, Control: peerAddress, Format: muLaw})
			b.Capture(captured, "a", false)
			b.Play(captured, "a", true)

			// A peer may send from another port than it listens on.
			sender, _ := listenAsPeer(t, family.host)
			rtpAddress, controlAddress := leg.Local()
			packet := must(numberedStream(1)[0].Marshal())
			for to, data := range map[netip.AddrPort][]byte{rtpAddress: packet, controlAddress: []byte("floor")} {
				must(sender.WriteToUDPAddrPort(data, to))
				reply, extra := make([]byte, 500), make([]byte, 100)
				n, extraLength, _, from, err := peer.ReadMsgUDPAddrPort(reply, extra)
				if err != nil || from != to || n != len(data) || !bytes.HasSuffix(reply[:n], data[len(data)-5:]) {
					t.Fatalf("sent to %v, and got %x from %v: %v", to, reply[:n], from, err)
				}
				if class := must(syscall.ParseSocketControlMessage(extra[:extraLength]))[0].Data[0]; class != 0xB8 {
					t.Errorf("traffic class %#x from %v", class, from)
				}
			}
		})
	}
}

func TestPortsRotateRestAndRunOut(t *testing.T) {
	// Other programs may take ports of the range, so it has a loopback address of its own.
	host := netip.AddrFrom4([4]byte{127, 77, byte(os.Getpid() >> 8), byte(os.Getpid()) | 1})
	b := newBridge(t, Options{Address: host, FirstPort: 19_001, LastPort: 19_009})
	open := func(id LegID, want uint16) *Leg {
		t.Helper()
		leg := must(b.OpenLeg(id, nil))
		if rtp, control := leg.Local(); rtp != netip.AddrPortFrom(host, want) || control.Port() != want+1 {
			t.Fatalf("leg %s has %v and %v, want port %d", id, rtp, control, want)
		}
		return leg
	}
	open("a", 19_002).Close()
	driver := must(b.ListenUDP())
	open("a", 19_006)
	open("b", 19_008)
	_ = driver.Close()
	open("c", 19_004) // 19002 is resting
	open("d", 19_002) // but is better than nothing
	if _, err := b.OpenLeg("e", nil); err == nil || !strings.Contains(err.Error(), "19002-19009 are in use") {
		t.Errorf("with no port left: %v", err)
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, options := range map[string]Options{
		"12.2 kbit/s is not an AMR-WB rate": {Rate: 12.2},
		"hold time -1s":                     {Hold: -time.Second},
		"media ports 300-200":               {FirstPort: 300, LastPort: 200},
	} {
		if _, err := New(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	b := newBridge(t, Options{})
	must(b.OpenLeg("a", nil))
	if _, err := b.OpenLeg("a", nil); err == nil || !strings.Contains(err.Error(), "already open") {
		t.Errorf("a second leg of one name: %v", err)
	}
}

func TestTsharkReadsWhatWeSendInBothFormsAndEveryMode(t *testing.T) {
	speech := imbeFrames(t, "p25/nist_issi.imbe")[30:35]
	forms := map[string]Format{"RFC 3267 BW-efficient": efficient, "RFC 3267 octet aligned": aligned}
	for version, format := range forms {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			var dump, want strings.Builder
			onFakeClock(t, Options{}, func(r *rig) {
				for mode := range amrwb.MaxMode + 1 {
					format.Modes = 1 << mode
					leg := r.connect(LegID(fmt.Sprint(mode)), format)
					id, w := r.NewSpurt()
					r.Play(id, leg.id, true)
					talk(w, speech, 1)
					for i, p := range sentOn(leg)[:len(speech)] {
						fmt.Fprintf(&dump, "000000 % x\n", p.data)
						fmt.Fprintf(&want, "%d\t%d\t15\t%d\t1\t\n", p.SequenceNumber, 1-min(i, 1), mode)
					}
				}
			})
			pcap := t.TempDir() + "/sent.pcap"
			convert := exec.Command(testenv.Tool(t, "text2pcap"), "-q", "-u", "4000,4002", "-", pcap)
			convert.Stdin = strings.NewReader(dump.String())
			must(convert.Output())
			got := must(exec.Command(testenv.Tool(t, "tshark"), "-n", "-r", pcap, "-d", "udp.port==4002,rtp",
				"-d", "rtp.pt==96,amr", "-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:"+version,
				"-T", "fields", "-e", "rtp.seq", "-e", "rtp.marker", "-e", "amr.wb.cmr", "-e", "amr.wb.toc.ft",
				"-e", "amr.toc.q", "-e", "_ws.expert.message").Output())
			if got := strings.NewReplacer("True", "1", "False", "0").Replace(string(got)); got != want.String() {
				t.Errorf("tshark read:\n%s\nwant:\n%s", got, want.String())
			}
		})
	}
}
