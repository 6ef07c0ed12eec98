package sdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"crosspatch/media"
)

var errNoCodec = errors.New("the SDP has none of AMR-WB, PCMU and PCMA in a form that we can use")

var oppositeDirection = map[string]string{
	"": "sendrecv", "sendrecv": "sendrecv", "sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive",
}

// Session is our side of one call leg's offers and answers.
type Session struct {
	rtp, control netip.AddrPort
	// id is the session ID, and also the SSRC that we give the peer where it wants one.
	id      uint32
	version int
	// layout holds the streams that each description of ours must repeat in order (RFC 3264 8).
	layout  *Description
	formats []media.Format
	inUse   *media.Format
	floor   Floor
	last    string
}

// NewSession starts a session whose streams arrive at the given addresses. The id should be random and not zero.
func NewSession(rtp, control netip.AddrPort, id uint32) *Session {
	layout := &Description{speech: &stream{protocol: "RTP/AVP"}, control: &stream{}}
	layout.streams = []*stream{layout.speech, layout.control}
	return &Session{rtp: rtp, control: control, id: id, layout: layout, formats: offeredFormats}
}

// Offer returns our offer. A later one repeats our last description; a nil floor keeps its lasting parameters.
func (s *Session) Offer(floor *Floor) []byte {
	return s.describe("sendrecv", s.setFloor(floor).parameters())
}

// TakeAnswer returns where and how to send after the answer to our offer.
func (s *Session) TakeAnswer(answer *Description) (media.Remote, error) {
	formats := answer.speech.usableFormats(s.formats)
	if formats == nil {
		return media.Remote{}, errNoCodec
	}
	s.inUse = &formats[0]
	remote := answer.remote(formats[0])
	// The peer should send under our numbers (RFC 3264 5.1), but some use those of their answer.
	remote.Receive = formats
	for _, format := range s.formats {
		if indexOfType(remote.Receive, format.PayloadType) < 0 {
			remote.Receive = append(remote.Receive, format)
		}
	}
	return remote, nil
}

// Consider returns where and how we would send if we answered the offer, and changes nothing.
// The format in use is kept if it is still on offer. It may be called on a nil Session, before there is one.
func (s *Session) Consider(offer *Description) (media.Remote, error) {
	formats := offer.speech.usableFormats(nil)
	if formats == nil {
		return media.Remote{}, errNoCodec
	}
	if s != nil && s.inUse != nil && slices.Contains(formats, *s.inUse) {
		return offer.remote(*s.inUse), nil
	}
	return offer.remote(formats[0]), nil
}

// Answer returns our answer to an offer, in the format that Consider chose. It holds only the floor parameters that
// were offered, and no higher priority (TS 24.380 14.3).
func (s *Session) Answer(offer *Description, format media.Format, floor *Floor) []byte {
	s.layout, s.formats, s.inUse = offer, []media.Format{format}, &format
	var parameters []string
	if ours, theirs := s.setFloor(floor), offer.Floor; theirs != nil {
		agreed := Floor{
			Queueing: ours.Queueing && theirs.Queueing,
			Priority: min(ours.Priority, theirs.Priority),
			Implicit: ours.Implicit && theirs.Implicit,
			Granted:  ours.Granted && theirs.Granted,
		}
		parameters = s.setFloor(&agreed).parameters()
		if agreed.Implicit {
			parameters = append(parameters, fmt.Sprintf("mc_ssrc=%d", s.id))
		}
		if offer.FloorSSRC != 0 {
			parameters = append(parameters, fmt.Sprintf("mc_floor_ssrc=%d", s.id))
		}
	}
	return s.describe(oppositeDirection[offer.speech.direction], parameters)
}

// setFloor returns the parameters to send now, and keeps those that outlast one exchange.
func (s *Session) setFloor(floor *Floor) Floor {
	if floor == nil {
		return s.floor
	}
	s.floor = Floor{Queueing: floor.Queueing, Priority: floor.Priority}
	return *floor
}

func (f Floor) parameters() []string {
	var parameters []string
	if f.Queueing {
		parameters = append(parameters, "mc_queueing")
	}
	if f.Priority != 0 {
		parameters = append(parameters, fmt.Sprintf("mc_priority=%d", f.Priority))
	}
	if f.Granted {
		parameters = append(parameters, "mc_granted")
	}
	if f.Implicit {
		parameters = append(parameters, "mc_implicit_request")
	}
	return parameters
}

// remote gives port 0 for RTP where the peer does not want to be sent any.
func (d *Description) remote(format media.Format) media.Remote {
	remote := media.Remote{RTP: d.speech.address, Format: format}
	if d.speech.direction == "sendonly" || d.speech.direction == "inactive" {
		remote.RTP = netip.AddrPortFrom(remote.RTP.Addr(), 0)
	}
	if d.control != nil {
		remote.Control = d.control.address
	}
	return remote
}

// describe writes our description, and raises its version if it differs from the last.
func (s *Session) describe(direction string, floorParameters []string) []byte {
	var lines []string
	for _, stream := range s.layout.streams {
		switch stream {
		case s.layout.speech:
			lines = append(lines, s.speechLines(stream.protocol, direction)...)
		case s.layout.control:
			lines = append(lines, fmt.Sprintf("m=application %d udp MCPTT", s.control.Port()))
			if floorParameters != nil {
				lines = append(lines, "a=fmtp:MCPTT "+strings.Join(floorParameters, ";"))
			}
		default:
			lines = append(lines, fmt.Sprintf("m=%s 0 %s %s", stream.kind, stream.protocol, stream.formats[0]))
		}
	}
	if streams := strings.Join(lines, "\r\n"); streams != s.last {
		s.last = streams
		s.version++
	}
	address := "IN IP4 " + s.rtp.Addr().String()
	if s.rtp.Addr().Is6() {
		address = "IN IP6 " + s.rtp.Addr().WithZone("").String()
	}
	return fmt.Appendf(nil, "v=0\r\no=- %d %d %s\r\ns=-\r\nc=%[3]s\r\nt=0 0\r\n%s\r\n", s.id, s.version, address,
		s.last)
}

func (s *Session) speechLines(protocol, direction string) []string {
	lines := []string{fmt.Sprintf("m=audio %d %s", s.rtp.Port(), protocol), "i=speech"}
	for _, format := range s.formats {
		lines[0] += " " + strconv.Itoa(int(format.PayloadType))
		lines = append(lines, formatLines(format)...)
	}
	return append(lines, "a=ptime:20", "a=maxptime:240", "a="+direction)
}
