package issi

import (
	"fmt"
	"slices"
	"strings"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/reading"
	"crosspatch/internal/sipua"
	"crosspatch/lmr/issi/internal/ptt"
)

func (*settings) ReadDatagram(datagram []byte) (reading.Message, error) {
	const rtpVersion = 2
	if len(datagram) > 0 && datagram[0]>>6 == rtpVersion {
		return readRTP(datagram)
	}
	text, err := describeSIP(datagram)
	return reading.Message{Text: text}, err
}

func describeSIP(datagram []byte) (string, error) {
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

// readRTP keeps the speech apart from the text.
func readRTP(datagram []byte) (reading.Message, error) {
	packet, err := ptt.Parse(datagram)
	if err != nil {
		return reading.Message{}, err
	}
	message := reading.Message{Spurt: packet.TSN, Ends: packet.Kind == ptt.End, Encrypted: packet.Options.Encrypted()}
	for _, block := range packet.Blocks {
		if block.Type == p25rtp.BlockVoice {
			frame, err := p25rtp.ParseVoice(block.Data)
			if err != nil {
				return reading.Message{}, err
			}
			message.Voice = append(message.Voice, frame)
		} else if encrypted, ok := ptt.ReadHeaderWord(block); ok && encrypted {
			message.Encrypted = true
		}
	}
	isVoice := func(block p25rtp.Block) bool { return block.Type == p25rtp.BlockVoice }
	packet.Blocks = slices.DeleteFunc(packet.Blocks, isVoice)
	message.Text = packet.String()
	return message, nil
}
