package dfsi

import (
	"fmt"
	"strings"

	"github.com/pion/rtp"

	"crosspatch/lmr/p25"
)

const rtpVersion = 2

// Describe gives one readable line for a datagram of the control or the voice service.
func Describe(datagram []byte) (string, error) {
	if len(datagram) == 0 || datagram[0]>>6 != rtpVersion {
		m, err := parseMessage(datagram)
		if err != nil {
			return "", err
		}
		return m.String(), nil
	}
	var packet rtp.Packet
	if err := packet.Unmarshal(datagram); err != nil {
		return "", fmt.Errorf("RTP header: %w", err)
	}
	if packet.PayloadType != p25.PayloadType {
		return "", fmt.Errorf("RTP payload type is %d, not %d", packet.PayloadType, p25.PayloadType)
	}
	blocks, err := p25.ParsePayload(packet.Payload, p25.DFSI)
	return describeBlocks(blocks), err
}

func describeBlocks(blocks []p25.Block) string {
	texts := make([]string, len(blocks))
	for i, block := range blocks {
		texts[i] = block.String()
	}
	return strings.Join(texts, "; ")
}
