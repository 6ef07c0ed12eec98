package trace

import (
	"encoding/binary"
	"io"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const captureComment = "Rebuilt from the gateway's record of signalling; there is no speech. Every network message " +
	"is shown as one UDP datagram, even SIP that went by TCP or TLS. Credentials are left out."

// linkTypeExportedPDU is Wireshark's link type for a message that comes with no network headers.
const linkTypeExportedPDU layers.LinkType = 252

// The tags of an exported PDU.
const (
	tagEnd          = 0
	tagDissector    = 12
	tagProtocolText = 33
)

// WriteCapture writes the call's messages as a pcapng file. Those that crossed no network, as on a serial port, are
// given no made-up addresses: they are plain data on an interface that is named after their channel.
func (t Trace) WriteCapture(w io.Writer) error {
	writer, err := pcapgo.NewNgWriterInterface(w, captureInterface("network", layers.LinkTypeRaw), pcapgo.NgWriterOptions{
		SectionInfo: pcapgo.NgSectionInfo{Application: "Crosspatch", Comment: captureComment},
	})
	if err != nil {
		return err
	}
	interfaces := map[string]int{}
	for _, kept := range t.records {
		if kept.note != nil {
			continue
		}
		var index int
		var frame []byte
		if kept.Remote.IsValid() {
			frame, err = kept.datagram()
		} else {
			if interfaces[kept.Link] == 0 {
				interfaces[kept.Link], err = writer.AddInterface(captureInterface(kept.Link, linkTypeExportedPDU))
			}
			index, frame = interfaces[kept.Link], kept.exportedPDU()
		}
		if err != nil {
			return err
		}
		info := gopacket.CaptureInfo{
			Timestamp: kept.Time, CaptureLength: len(frame), Length: len(frame), InterfaceIndex: index,
		}
		if err := writer.WritePacketWithOptions(info, frame, kept.captureOptions()); err != nil {
			return err
		}
	}
	return writer.Flush()
}

func captureInterface(name string, linkType layers.LinkType) pcapgo.NgInterface {
	return pcapgo.NgInterface{Name: name, LinkType: linkType, TimestampResolution: 9}
}

func (r *record) captureOptions() pcapgo.NgPacketOptions {
	options := pcapgo.NgPacketOptions{Flags: &pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound}}
	if r.Outbound {
		options.Flags.Direction = pcapgo.NgEpbFlagDirectionOutbound
	}
	if r.isRadio() && r.Summary != "" {
		options.Comments = []string{r.Summary} // Wireshark knows few of the radio protocols
	}
	return options
}

func (r *record) datagram() ([]byte, error) {
	remote := netip.AddrPortFrom(r.Remote.Addr().Unmap(), r.Remote.Port())
	local := netip.AddrPortFrom(r.Local.Addr().Unmap(), r.Local.Port())
	// A socket that is bound to every address may be of the other family.
	switch is4 := remote.Addr().Is4(); {
	case is4 && !local.Addr().Is4():
		local = netip.AddrPortFrom(netip.IPv4Unspecified(), local.Port())
	case !is4 && !local.Addr().Is6():
		local = netip.AddrPortFrom(netip.IPv6Unspecified(), local.Port())
	}
	from, to := remote, local
	if r.Outbound {
		from, to = local, remote
	}
	const hops = 64
	source, destination := from.Addr().AsSlice(), to.Addr().AsSlice()
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
	if remote.Addr().Is4() {
		ip = &layers.IPv4{Version: 4, TTL: hops, Protocol: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	err := gopacket.SerializeLayers(buffer, options, ip, udp, gopacket.Payload(r.Data))
	return buffer.Bytes(), err
}

func (r *record) exportedPDU() []byte {
	frame := appendTag(nil, tagDissector, "data")
	frame = appendTag(frame, tagProtocolText, r.Protocol)
	return append(appendTag(frame, tagEnd, ""), r.Data...)
}

func appendTag(frame []byte, tag uint16, value string) []byte {
	padding := -len(value) & 3
	frame = binary.BigEndian.AppendUint16(frame, tag)
	frame = binary.BigEndian.AppendUint16(frame, uint16(len(value)+padding))
	return append(append(frame, value...), make([]byte, padding)...)
}
