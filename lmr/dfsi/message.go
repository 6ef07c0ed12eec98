package dfsi

import (
	"encoding/binary"
	"errors"
	"fmt"

	"crosspatch/lmr/p25"
)

const protocolVersion = 1

// messageID is the first octet of a control message.
type messageID uint8

const (
	idConnect messageID = iota
	idHeartbeat
	idAck
	idSingleBlock
	idMaker
	idSelectChannel
	idSelectRepeat
	idSelectSquelch
	idReport
	idDisconnect
)

var messageNames = []string{
	"connect", "heartbeat", "ack", "single block", "maker's extension", "select channel", "select repeat mode",
	"select squelch", "report selections", "disconnect",
}

func (id messageID) String() string {
	if int(id) < len(messageNames) {
		return messageNames[id]
	}
	return fmt.Sprintf("message %#02x", uint8(id))
}

type ackCode uint8

const (
	ackDone        ackCode = 0
	ackNoMaker     ackCode = 3
	ackUnsupported ackCode = 5
)

var ackNames = []string{
	"done", "refused", "connected to another host", "maker's message not supported", "version not supported",
	"function not supported", "bad parameters", "busy",
}

func (c ackCode) String() string {
	if int(c) < len(ackNames) {
		return ackNames[c]
	}
	return fmt.Sprintf("code %d", uint8(c))
}

// message is one datagram of the control service.
type message struct {
	id messageID
	// tag pairs a request with its ack. A heartbeat has none.
	tag uint8
	// answers and code are those of an ack.
	answers messageID
	code    ackCode
	data    []byte
}

func parseMessage(b []byte) (message, error) {
	if len(b) < 2 {
		return message{}, errors.New("control message is shorter than its ID and version")
	}
	m := message{id: messageID(b[0])}
	switch m.id {
	case idHeartbeat:
	case idAck:
		if len(b) < 7 || len(b) < 7+int(b[6]) {
			return message{}, errors.New("ack is cut short")
		}
		m.answers, m.tag, m.code, m.data = messageID(b[2]), b[4], ackCode(b[5]), b[7:7+int(b[6])]
	default:
		if len(b) < 3 {
			return message{}, fmt.Errorf("%v has no tag", m.id)
		}
		m.tag, m.data = b[2], b[3:]
	}
	return m, nil
}

func (m message) bytes() []byte {
	b := []byte{byte(m.id), protocolVersion}
	switch m.id {
	case idHeartbeat:
	case idAck:
		b = append(b, byte(m.answers), protocolVersion, m.tag, byte(m.code), byte(len(m.data)))
	default:
		b = append(b, m.tag)
	}
	return append(b, m.data...)
}

func (m message) ack(code ackCode) message {
	return message{id: idAck, answers: m.id, tag: m.tag, code: code}
}

func connectData(voicePort uint16, ssrc uint32, heartbeatSeconds uint8) []byte {
	data := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(nil, voicePort), ssrc)
	return append(data, heartbeatSeconds, heartbeatSeconds)
}

// voicePort reads the ack of a connect. It gives zero if the ack names no port.
func (m message) voicePort() uint16 {
	if len(m.data) < 3 {
		return 0
	}
	return binary.BigEndian.Uint16(m.data[1:])
}

// maxBlockPrefix is how far into a single block message the TSBK is looked for.
const maxBlockPrefix = 8

// block finds the TSBK of a single block message by its CRC, because what a station puts before it is unverified.
func (m message) block() (prefix []byte, block p25.TSBK, ok bool) {
	for at := range min(len(m.data), maxBlockPrefix+1) {
		if block, err := p25.ParseTSBK(m.data[at:]); err == nil {
			return m.data[:at], block, true
		}
	}
	return nil, p25.TSBK{}, false
}

func (m message) String() string {
	switch {
	case m.id == idAck && m.answers == idConnect && m.voicePort() != 0:
		return fmt.Sprintf("ack of connect: %v, voice port %d", m.code, m.voicePort())
	case m.id == idAck:
		return fmt.Sprintf("ack of %v: %v", m.answers, m.code)
	case m.id == idConnect && len(m.data) >= 2:
		return fmt.Sprintf("connect, voice port %d", binary.BigEndian.Uint16(m.data))
	case m.id == idSingleBlock:
		if _, block, ok := m.block(); ok {
			return block.String()
		}
	}
	if len(m.data) > 0 {
		return fmt.Sprintf("%v %x", m.id, m.data)
	}
	return m.id.String()
}
