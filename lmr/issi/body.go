package issi

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sipua"
)

const (
	// The names of full-rate IMBE in the 2008 and 2012 editions.
	codecIMBE     = "X-TIA-P25-IMBE"
	codecFullRate = "X-TIA-P25-FullRate"

	parametersType = "application/x-tia-p25-issi"
	acceptedTypes  = "application/sdp;level=1," + parametersType
	boundary       = "P25 ISSI body boundary"
)

var errNoFullRate = errors.New("the SDP has no full-rate P25 codec")

// media is what an SDP says. Port 0 means "in the call, no media yet".
type media struct {
	address     netip.AddrPort
	payloadType uint8
	codec       string
	// session is the ID in the o= line, or 0.
	session int64
}

// parseMedia reads the first audio stream. It looks only at the lines it needs, in any order, because real equipment
// puts c= after t= and a p25dr name in o=. A host that is not an IP address is left unset.
func parseMedia(sdp []byte) (media, error) {
	var host netip.Addr
	var stream []string
	var session int64
	names, inOther := map[string]string{}, false
	for line := range bytes.Lines(sdp) {
		key, value, _ := strings.Cut(strings.TrimSpace(string(line)), "=")
		words := strings.Fields(value)
		switch {
		case key == "m":
			if inOther = stream != nil || len(words) < 4 || words[0] != "audio"; !inOther {
				stream = words
			}
		case key == "o" && len(words) >= 2:
			if id, err := strconv.ParseUint(words[1], 10, 63); err == nil {
				session = int64(id)
			}
		case inOther:
		case key == "c" && len(words) == 3:
			host, _ = netip.ParseAddr(words[2])
		case key == "a" && len(words) == 2 && strings.HasPrefix(words[0], "rtpmap:"):
			names[strings.TrimPrefix(words[0], "rtpmap:")], _, _ = strings.Cut(words[1], "/")
		}
	}
	if stream == nil {
		return media{}, errors.New("the SDP has no audio stream")
	}
	port, err := strconv.ParseUint(stream[1], 10, 16)
	if err != nil {
		return media{}, fmt.Errorf("the SDP's audio port %.20q is not a port", stream[1])
	}
	for _, format := range stream[3:] {
		payloadType, err := strconv.ParseUint(format, 10, 7)
		name, named := names[format]
		if !named && payloadType == p25rtp.PayloadType {
			name = codecIMBE
		}
		if err == nil && isFullRate(name) {
			return media{netip.AddrPortFrom(host.Unmap(), uint16(port)), uint8(payloadType), name, session}, nil
		}
	}
	return media{}, errNoFullRate
}

func isFullRate(codec string) bool {
	return strings.EqualFold(codec, codecIMBE) || strings.EqualFold(codec, codecFullRate)
}

func (m media) sdp(name string, session, version int64) []byte {
	host := "IN IP4 " + m.address.Addr().String()
	if m.address.Addr().Is6() {
		host = "IN IP6 " + m.address.Addr().String()
	}
	return fmt.Appendf(nil,
		"v=0\r\no=- %d %d %s\r\ns=%s\r\nc=%s\r\nt=0 0\r\nm=audio %d RTP/AVP %d\r\na=rtpmap:%d %s/8000\r\n",
		session, version, host, name, host, m.address.Port(), m.payloadType, m.payloadType, m.codec)
}

// sdpOf finds a message's SDP, even without a Content-Type.
func sdpOf(m *sipua.Message) []byte {
	if bytes.HasPrefix(m.Body, []byte("v=0")) {
		return m.Body
	}
	return m.Part(sipua.SDP)
}

// parameter finds a name:value line in a message's ISSI body, under any of the name's forms.
func parameter(m *sipua.Message, names ...string) string {
	parts, _ := m.Parts()
	for _, part := range parts {
		if part.Type != parametersType && part.Type != "" {
			continue
		}
		for line := range bytes.Lines(part.Body) {
			key, value, _ := strings.Cut(string(line), ":")
			for _, name := range names {
				if strings.EqualFold(strings.TrimSpace(key), name) {
					return strings.TrimSpace(value)
				}
			}
		}
	}
	return ""
}

func parameters(lines ...string) sipua.Part {
	return sipua.Part{Type: parametersType, Body: []byte(strings.Join(lines, "\r\n") + "\r\n")}
}

// groupProfile allows ordinary and emergency calls, and interruption by priority. The rest is as in the captures.
var groupProfile = parameters("g-access:1", "g-pri:4", "g-ecap:1", "g-eprempt:0", "g-rfhangt:0", "g-ccsetupT:0",
	"g-intmode:1", "g-sec:3", "g-ic:0", "g-icsecstart:0")

func priorityHeader(emergency bool) sipua.Header {
	if emergency {
		return sipua.Header{Name: "Priority", Value: "4;e"}
	}
	return sipua.Header{Name: "Priority", Value: "4;a"}
}

func isEmergency(m *sipua.Message) bool {
	_, emergency := sipua.Param(m.Headers.Get("Priority"), "e")
	return emergency
}

// refusal is a SIP status with the ISSI's own code, if it has one.
type refusal struct {
	status, code int
	text         string
}

var (
	refuseNotAllowed   = refusal{403, 0x16, "Unit not allowed"}
	refuseUnsupported  = refusal{403, 0x1C, "Not supported"}
	refuseUnknownGroup = refusal{404, 0x21, "Unknown target group"}
	refuseUnknownUnit  = refusal{404, 0x22, "Unknown target unit"}
	refuseBusy         = refusal{486, 0x29, "Called SU is busy"}
	refuseDeclined     = refusal{486, 0x2A, "Call refused"}
	refuseCollision    = refusal{603, 0x28, "Colliding call"}
	refuseNoRTP        = refusal{606, 0x0A, "No RTP resource"}
	refuseCodec        = refusal{status: 606}
)

func (r refusal) message(domain string) sipua.Message {
	m := sipua.Message{Status: r.status}
	if r.code != 0 {
		m.Headers.Add("Warning", fmt.Sprintf(`399 %s "TIA-P25-ISSI-%02X:%s"`, domain, r.code, r.text))
	}
	return m
}

// warningCode reads the ISSI's code from a refusal, or gives 0.
func warningCode(m *sipua.Message) int {
	_, rest, _ := strings.Cut(strings.ToUpper(m.Headers.Get("Warning")), "TIA-P25-ISSI-")
	digits, _, _ := strings.Cut(rest, ":")
	code, _ := strconv.ParseUint(strings.TrimSpace(digits), 16, 8)
	return int(code)
}
