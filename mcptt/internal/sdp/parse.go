// Package sdp reads and negotiates the session descriptions of MCPTT: one speech stream (RFC 3264, RFC 4867) and one
// floor control stream (TS 24.380 clause 14).
//
// It reads the lines itself, because pion/sdp refuses a whole description for the standard's own "udp MCPTT" line,
// for lines out of order, and for any stream whose protocol it does not know.
package sdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const maxStreams = 16

// Floor holds the parameters of the floor control line that the procedures decide on.
type Floor struct {
	Queueing bool
	Priority uint8
	Implicit bool
	Granted  bool
}

// Description is a peer's offer or answer.
type Description struct {
	// Floor is nil without a floor control stream.
	Floor *Floor
	// SSRC is mc_ssrc, the source that our RTP must bear. FloorSSRC is the same for our floor messages.
	// Zero means absent.
	SSRC, FloorSSRC uint32

	streams         []*stream
	speech, control *stream
}

// stream is one m= line and what belongs to it.
type stream struct {
	kind, protocol string
	port           uint16
	formats        []string
	host           string
	direction      string
	// rtpmap and fmtp are keyed by format, in upper case.
	rtpmap, fmtp map[string]string
	address      netip.AddrPort
}

// Parse reads a description. It fails unless there is a speech stream at an IP address.
func Parse(text []byte) (*Description, error) {
	d := &Description{}
	session := &stream{rtpmap: map[string]string{}, fmtp: map[string]string{}}
	current := session
	for line := range strings.Lines(string(text)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		switch key {
		case "m":
			if len(d.streams) == maxStreams {
				return nil, fmt.Errorf("the SDP has more than %d streams", maxStreams)
			}
			var err error
			if current, err = parseStream(value, session); err != nil {
				return nil, err
			}
			d.streams = append(d.streams, current)
		case "c":
			if words := strings.Fields(value); len(words) >= 3 {
				current.host = words[2]
			}
		case "a":
			current.setAttribute(value)
		}
	}
	return d, d.chooseStreams()
}

func parseStream(line string, session *stream) (*stream, error) {
	words := strings.Fields(line)
	// The words come back in our answer, so they must be plain.
	odd := func(r rune) bool { return r < '!' || r > '~' }
	if len(words) < 4 || strings.ContainsFunc(strings.Join(words, ""), odd) {
		return nil, fmt.Errorf("the SDP has a malformed media line, %.60q", line)
	}
	number, _, _ := strings.Cut(words[1], "/")
	port, err := strconv.ParseUint(number, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("the SDP has a bad port, %.20q", words[1])
	}
	return &stream{
		kind: words[0], port: uint16(port), protocol: words[2], formats: words[3:],
		host: session.host, direction: session.direction, rtpmap: map[string]string{}, fmtp: map[string]string{},
	}, nil
}

func (s *stream) setAttribute(attribute string) {
	name, value, _ := strings.Cut(attribute, ":")
	format, rest, _ := strings.Cut(strings.TrimSpace(value), " ")
	switch name = strings.ToLower(name); name {
	case "rtpmap":
		s.rtpmap[format] = strings.ToUpper(strings.TrimSpace(rest))
	case "fmtp":
		s.fmtp[strings.ToUpper(format)] += ";" + strings.ToLower(rest)
	case "sendrecv", "sendonly", "recvonly", "inactive":
		s.direction = name
	}
}

func (s *stream) is(kind string, protocols ...string) bool {
	return s.port != 0 && strings.EqualFold(s.kind, kind) && slices.Contains(protocols, strings.ToUpper(s.protocol))
}

func (d *Description) chooseStreams() error {
	for _, s := range d.streams {
		switch {
		case d.speech == nil && s.is("audio", "RTP/AVP", "RTP/AVPF"):
			d.speech = s
		case d.control == nil && s.is("application", "UDP") && strings.EqualFold(s.formats[0], "MCPTT"):
			d.control = s
			d.readFloor(s.fmtp["MCPTT"])
		default:
			continue
		}
		host, err := netip.ParseAddr(s.host)
		if err != nil {
			return fmt.Errorf("the SDP's connection address, %.60q, is not an IP address", s.host)
		}
		s.address = netip.AddrPortFrom(host.Unmap(), s.port)
	}
	if d.speech == nil {
		return errors.New("the SDP has no RTP/AVP audio stream")
	}
	return nil
}

// readFloor accepts the grammar's colons, the examples' semicolons, and stray words.
func (d *Description) readFloor(parameters string) {
	d.Floor = &Floor{}
	for item := range strings.FieldsFuncSeq(parameters, func(r rune) bool { return strings.ContainsRune(";: \t", r) }) {
		name, value, _ := strings.Cut(item, "=")
		number, err := strconv.ParseUint(value, 10, 32)
		if err != nil {
			number = 0
		}
		switch name {
		case "mc_queueing", "mc_queing", "mc_queuing":
			d.Floor.Queueing = true
		case "mc_priority":
			d.Floor.Priority = uint8(min(number, 255))
		case "mc_implicit_request":
			d.Floor.Implicit = true
		case "mc_granted":
			d.Floor.Granted = true
		case "mc_ssrc":
			d.SSRC = uint32(number)
		case "mc_floor_ssrc":
			d.FloorSSRC = uint32(number)
		}
	}
}
