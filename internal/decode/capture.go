package decode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	pcapngMagic = "\x0a\x0d\x0d\x0a"
	// linkTypeExportedPDU is how the gateway's own captures hold what crossed a serial port.
	linkTypeExportedPDU layers.LinkType = 252
)

func isCapture(magic []byte) bool {
	return slices.Contains([]string{
		pcapngMagic, "\xd4\xc3\xb2\xa1", "\xa1\xb2\xc3\xd4", "\x4d\x3c\xb2\xa1", "\xa1\xb2\x3c\x4d",
	}, string(magic))
}

// frame is one record of a capture.
type frame struct {
	data     []byte
	time     time.Time
	linkType layers.LinkType
	// link names the interface and the direction.
	link string
}

// guarded makes an error of a panic in the capture library, which trusts some of a file's fields.
func guarded[T any](read func() (T, error)) (value T, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a field is out of range: %v", cause)
		}
	}()
	return read()
}

func openPcap(in io.Reader) (func() (frame, error), error) {
	reader, err := pcapgo.NewReader(in)
	return func() (frame, error) {
		data, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return frame{data: data, time: info.Timestamp, linkType: reader.LinkType()}, err
	}, err
}

func openPcapng(in io.Reader) (func() (frame, error), error) {
	reader, err := pcapgo.NewNgReader(in, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	return func() (frame, error) {
		data, info, options, err := reader.ReadPacketDataWithOptions()
		if err != nil {
			return frame{}, err
		}
		link, err := reader.Interface(info.InterfaceIndex)
		direction := " <"
		if options.Flags != nil && options.Flags.Direction == pcapgo.NgEpbFlagDirectionOutbound {
			direction = " >"
		}
		return frame{data, info.Timestamp, link.LinkType, fmt.Sprintf("%.40s", link.Name) + direction}, err
	}, err
}

func (d *decoder) readCapture(in io.Reader, magic []byte) error {
	open := openPcap
	if string(magic) == pcapngMagic {
		open = openPcapng
	}
	next, err := guarded(func() (func() (frame, error), error) { return open(in) })
	if err != nil {
		return fmt.Errorf("the capture's header is cut short or damaged: %w", err)
	}
	var start time.Time
	pieces := fragments{}
	for number := 1; d.err == nil; number++ {
		f, err := guarded(next)
		switch {
		case errors.Is(err, io.EOF) && number == 1:
			return errors.New("the capture holds no packet")
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, io.ErrUnexpectedEOF):
			return fmt.Errorf("the capture is cut short in packet %d", number)
		case err != nil:
			return fmt.Errorf("the capture is damaged at packet %d: %w", number, err)
		case number == 1:
			start = f.time
		}
		p := packet{at: f.time.Sub(start), timed: true}
		if f.linkType == linkTypeExportedPDU {
			d.takeExported(p, f)
		} else {
			d.takeFrame(p, f, pieces)
		}
	}
	return nil
}

// takeExported reads the tags before a message, of which one names its protocol.
func (d *decoder) takeExported(p packet, f frame) {
	const tagEnd, tagProtocolText = 0, 33
	for rest := f.data; len(rest) >= 4; {
		tag, end := binary.BigEndian.Uint16(rest), 4+int(binary.BigEndian.Uint16(rest[2:]))
		if end > len(rest) {
			break
		}
		if tag == tagProtocolText {
			p.protocol = strings.TrimRight(string(rest[4:end]), "\x00")
		}
		if rest = rest[end:]; tag == tagEnd && slices.Contains(Protocols(), p.protocol) {
			p.route.name, p.data = f.link, rest
			if p.protocol == "tetra-pei" {
				p.data = append(p.data, "\r\n"...) // the gateway records lines without their endings
			}
			d.take(p)
			return
		}
	}
	d.ignored++
}

func (d *decoder) takeFrame(p packet, f frame, pieces fragments) {
	var first gopacket.Decoder = f.linkType
	if f.linkType == layers.LinkTypeIPv4 || f.linkType == layers.LinkTypeIPv6 {
		first = layers.LinkTypeRaw
	}
	options := gopacket.DecodeOptions{Lazy: true, NoCopy: true}
	parsed := gopacket.NewPacket(f.data, first, options)
	network := parsed.NetworkLayer()
	if network == nil {
		d.ignored++
		return
	}
	ends := network.NetworkFlow()
	if piece, ok := fragmentOf(parsed); ok {
		whole := pieces.add(ends, piece)
		if whole == nil {
			return
		}
		parsed = gopacket.NewPacket(whole, piece.protocol, options)
	}
	between := func(from, to uint16) route {
		source, _ := netip.AddrFromSlice(ends.Src().Raw())
		destination, _ := netip.AddrFromSlice(ends.Dst().Raw())
		return route{from: netip.AddrPortFrom(source, from), to: netip.AddrPortFrom(destination, to)}
	}
	// An ICMP error quotes a datagram, but has no transport layer of its own.
	switch transport := parsed.TransportLayer().(type) {
	case *layers.UDP:
		p.route, p.data = between(uint16(transport.SrcPort), uint16(transport.DstPort)), transport.Payload
		d.take(p)
	case *layers.TCP:
		p.route, p.data = between(uint16(transport.SrcPort), uint16(transport.DstPort)), transport.Payload
		p.route.name = "tcp"
		d.takeSegment(p, transport.Seq, transport.SYN)
	default:
		d.ignored++
	}
}
