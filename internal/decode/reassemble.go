package decode

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"crosspatch/internal/sipua"
)

const (
	maxFragmented = 64
	maxPieces     = 64
	maxSIPMessage = 128 << 10
)

// fragment is a piece of an IP packet. An MCPTT INVITE is often larger than one Ethernet frame.
type fragment struct {
	id       uint32
	protocol layers.IPProtocol
	offset   int
	isLast   bool
	data     []byte
}

func fragmentOf(parsed gopacket.Packet) (fragment, bool) {
	if ip, ok := parsed.NetworkLayer().(*layers.IPv4); ok {
		isLast := ip.Flags&layers.IPv4MoreFragments == 0
		f := fragment{uint32(ip.Id), ip.Protocol, 8 * int(ip.FragOffset), isLast, ip.Payload}
		return f, f.offset > 0 || !f.isLast
	}
	if ip, ok := parsed.Layer(layers.LayerTypeIPv6Fragment).(*layers.IPv6Fragment); ok {
		offset := 8 * int(ip.FragmentOffset)
		return fragment{ip.Identification, ip.NextHeader, offset, !ip.MoreFragments, ip.Payload}, true
	}
	return fragment{}, false
}

type fragmented struct {
	ends gopacket.Flow
	id   uint32
}

type fragments map[fragmented][]fragment

// add returns the whole payload once the last gap is filled.
func (all fragments) add(ends gopacket.Flow, piece fragment) (whole []byte) {
	key := fragmented{ends, piece.id}
	if all[key] == nil && len(all) == maxFragmented || len(all[key]) == maxPieces {
		clear(all)
	}
	piece.data = bytes.Clone(piece.data)
	all[key] = append(all[key], piece)
	slices.SortStableFunc(all[key], func(a, b fragment) int { return cmp.Compare(a.offset, b.offset) })
	for _, piece := range all[key] {
		if piece.offset > len(whole) {
			break
		}
		if whole = append(whole[:piece.offset], piece.data...); piece.isLast {
			delete(all, key)
			return whole
		}
	}
	return nil
}

// tcpStream is one direction of a connection.
type tcpStream struct {
	begun bool
	next  uint32
	// unread is the start of a SIP message.
	unread []byte
}

// takeSegment drops what was sent again. After a gap it begins anew with the next whole message.
func (d *decoder) takeSegment(p packet, sequence uint32, opens bool) {
	s := &d.flowOf(p.route).tcp
	if opens {
		*s = tcpStream{}
	}
	if len(p.data) == 0 {
		return
	}
	const farthestRepeat = 1 << 20
	switch repeated := int(int32(s.next - sequence)); {
	case !s.begun || repeated < 0 || repeated > farthestRepeat:
		s.begun, s.next, s.unread = true, sequence, nil
	case repeated >= len(p.data):
		return
	default:
		p.data = p.data[repeated:]
	}
	s.next += uint32(len(p.data))
	if slices.Contains(serialProtocols, d.protocol) {
		d.take(p)
		return
	}
	s.unread = append(s.unread, p.data...)
	for {
		s.unread = bytes.TrimLeft(s.unread, "\r\n")
		length, isMessage := sipLength(s.unread)
		if !isMessage {
			s.unread = nil
			d.ignored++
		}
		if length == 0 || length > len(s.unread) {
			return
		}
		p.data, s.unread = s.unread[:length], s.unread[length:]
		d.take(p)
	}
}

// sipLength gives the length of the message that data begins, or zero while its headers are incomplete.
func sipLength(data []byte) (length int, isMessage bool) {
	line, _, lineEnded := bytes.Cut(data, []byte("\r\n"))
	if lineEnded && !isSIP(data) || bytes.ContainsFunc(line, func(r rune) bool { return r < ' ' && r != '\r' }) {
		return 0, false
	}
	end := bytes.Index(data, []byte("\r\n\r\n"))
	if end < 0 {
		return 0, len(data) <= maxSIPMessage
	}
	length = end + 4
	if head, _ := sipua.Parse(data[:length]); head != nil {
		body, _ := head.Headers.Number("Content-Length")
		length += int(min(body, maxSIPMessage))
	}
	return length, true
}
