package dfsi

import (
	"fmt"
	"strings"

	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/reading"
)

const rtpVersion = 2

func (*settings) ReadDatagram(datagram []byte) (reading.Message, error) {
	text, err := describe(datagram)
	return reading.Message{Text: text}, err
}

// describe gives one readable line for a datagram of the control or the voice service.
func describe(datagram []byte) (string, error) {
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
	if packet.PayloadType != p25rtp.PayloadType {
		return "", fmt.Errorf("RTP payload type is %d, not %d", packet.PayloadType, p25rtp.PayloadType)
	}
	blocks, err := p25rtp.ParsePayload(packet.Payload, p25rtp.DFSI)
	return describeBlocks(blocks), err
}

func describeBlocks(blocks []p25rtp.Block) string {
	texts := make([]string, len(blocks))
	for i, block := range blocks {
		texts[i] = block.String()
	}
	return strings.Join(texts, "; ")
}
