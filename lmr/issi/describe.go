package issi

import (
	"strings"

	"crosspatch/internal/sipua"
	"crosspatch/lmr/issi/internal/ptt"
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
	if id, ok := parseIdentity(m.Headers.Get("To")); ok {
		words = append(words, id.String())
	}
	if isEmergency(m) {
		words = append(words, "emergency")
	}
	if warning := m.Headers.Get("Warning"); warning != "" {
		words = append(words, warning)
	}
	return strings.Join(words, ", "), nil
}
