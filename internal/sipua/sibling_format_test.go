package sipua

import (
	"encoding/json"
	"net/netip"
	"testing"
)

// Nodes of different releases pass these packets to each other. Never change the text: add another.
func TestARelayPacketOfFormat1IsReadAndWritten(t *testing.T) {
	const format1 = `{"Key":"k","Transport":"udp","Source":"127.0.0.1:5060","Data":"TUVTU0FHRQ==","Certificate":"REVS"}`
	var packet relayPacket
	if err := json.Unmarshal([]byte(format1), &packet); err != nil {
		t.Fatal(err)
	}
	equal(t, "the key", packet.Key, "k")
	equal(t, "the transport", packet.Transport, UDP)
	equal(t, "the source", packet.Source, netip.MustParseAddrPort("127.0.0.1:5060"))
	equal(t, "the message", string(packet.Data), "MESSAGE")
	equal(t, "the certificate", string(packet.Certificate), "DER")
	written, _ := json.Marshal(packet)
	equal(t, "what is written", string(written), format1)
}
