package issi

import (
	"fmt"
	"slices"
	"strings"

	"crosspatch/internal/sipua"
	"crosspatch/lmr/issi/internal/ptt"
	"crosspatch/lmr/p25"
)

// Describe gives one readable line for a SIP or RTP datagram of the ISSI.
func Describe(datagram []byte) (string, error) {
	const rtpVersion = 2
	if len(datagram) > 0 && datagram[0]>>6 == rtpVersion {
		packet, err := ptt.Parse(datagram)
		if err != nil {
			return "", err
		}
		return packet.String(), nil
	}
	m, err := sipua.Parse(datagram)
	if err != nil {
		return "", err
	}
	words := []string{m.String()}
	if m.Status != 0 {
		words[0] += " (" + m.Headers.Get("CSeq") + ")"
	}
	if id, ok := parseIdentity(m.Headers.Get("From")); ok && id.isUnit && m.Method == "INVITE" {
		words = append(words, "from "+id.String())
	}
	if id, ok := parseIdentity(m.Headers.Get("To")); ok {
		words = append(words, id.String())
	}
	if isEmergency(m) {
		words = append(words, "emergency")
	}
	if life, ok := m.Headers.Number("Expires"); ok {
		words = append(words, fmt.Sprint("expires ", life))
	}
	if offered, err := parseMedia(sdpOf(m)); err == nil {
		words = append(words, fmt.Sprint("RTP port ", offered.address.Port()))
	}
	if warning := m.Headers.Get("Warning"); warning != "" {
		words = append(words, warning)
	}
	return strings.Join(words, ", "), nil
}

// ReadRTP is like Describe for an RTP datagram, but keeps the speech apart from the text.
func ReadRTP(datagram []byte) (p25.Reading, error) {
	packet, err := ptt.Parse(datagram)
	if err != nil {
		return p25.Reading{}, err
	}
	reading := p25.Reading{Spurt: packet.TSN, Ends: packet.Kind == ptt.End, Encrypted: packet.Options.Encrypted()}
	for _, block := range packet.Blocks {
		if block.Type == p25.BlockVoice {
			frame, err := p25.ParseVoice(block.Data)
			if err != nil {
				return p25.Reading{}, err
			}
			reading.Voice = append(reading.Voice, frame)
		} else if encrypted, ok := ptt.ReadHeaderWord(block); ok && encrypted {
			reading.Encrypted = true
		}
	}
	packet.Blocks = slices.DeleteFunc(packet.Blocks, func(block p25.Block) bool { return block.Type == p25.BlockVoice })
	reading.Text = packet.String()
	return reading, nil
}
