package floor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

const (
	rtcpVersion = 2
	rtcpApp     = 204
	appName     = "MCPT"
	headerSize  = 12
	ackBit      = 0x10
	paddingBit  = 0x20
	subtypeMask = 0x0f
)

// fieldID identifies a field (TS 24.380 8.2.3).
type fieldID uint8

const (
	fieldPriority     fieldID = 0
	fieldDuration     fieldID = 1
	fieldCause        fieldID = 2
	fieldQueueInfo    fieldID = 3
	fieldGrantedParty fieldID = 4
	fieldPermission   fieldID = 5
	fieldUser         fieldID = 6
	fieldSequence     fieldID = 8
	fieldSource       fieldID = 10
	fieldTrackInfo    fieldID = 11
	fieldMessageType  fieldID = 12
	fieldIndicator    fieldID = 13
	fieldTalkerSSRC   fieldID = 14
	// From here on a field's length takes two octets.
	firstLongField fieldID = 192
)

// current maps the field numbers of early Release 13 to today's.
func (id fieldID) current() fieldID {
	switch {
	case id >= 102 && id <= 106:
		return id - 102
	case id >= 108 && id <= 116:
		return id - 103
	}
	return id
}

func (t Type) mayWantAck() bool {
	return t == Granted || t == Taken || t == Deny || t == Release || t == Idle || t == QueuePositionInfo
}

// Marshal returns the message as an RTCP APP packet. An identity too long for its field is left out,
// because a shortened one would name somebody else.
func (m Message) Marshal() []byte {
	first := rtcpVersion<<6 | byte(m.Type)&subtypeMask
	if m.WantAck && m.Type.mayWantAck() {
		first |= ackBit
	}
	p := append(make(packet, 0, 64), first, rtcpApp, 0, 0)
	p = append(binary.BigEndian.AppendUint32(p, m.SSRC), appName...)
	switch m.Type {
	case Request:
		if m.Priority != 0 {
			p.add(fieldPriority, m.Priority, 0)
		}
		p.addText(fieldUser, m.User)
	case Granted:
		p.addNumber(fieldDuration, wholeSeconds(m.Duration))
		p.add(fieldPriority, m.Priority, 0)
		p.addTalker(m.TalkerSSRC)
	case Taken:
		p.addText(fieldGrantedParty, m.User)
		if m.NoRequests {
			p.addNumber(fieldPermission, 0)
		} else {
			p.addNumber(fieldPermission, 1)
		}
		p.addSequence(m)
		p.addTalker(m.TalkerSSRC)
	case Deny, Revoke:
		p.addNumber(fieldCause, uint16(m.Cause))
	case Release:
		p.addText(fieldUser, m.User)
	case Idle:
		p.addSequence(m)
	case QueuePositionInfo:
		p.add(fieldQueueInfo, m.Position, m.Priority)
	case Ack:
		p.addNumber(fieldSource, uint16(m.Source))
		p.add(fieldMessageType, byte(m.Acked), 0)
	}
	p.addText(fieldTrackInfo, m.TrackInfo)
	if m.Indicator != 0 && m.Type != Ack {
		p.addNumber(fieldIndicator, uint16(m.Indicator))
	}
	binary.BigEndian.PutUint16(p[2:], uint16(len(p)/4-1))
	return p
}

// wholeSeconds rounds up, so that a talker with time left is never told of none.
func wholeSeconds(d time.Duration) uint16 {
	return uint16(min(max(math.Ceil(d.Seconds()), 0), math.MaxUint16))
}

type packet []byte

func (p *packet) add(id fieldID, value ...byte) {
	*p = append(append(*p, byte(id), byte(len(value))), value...)
	for len(*p)%4 != 0 {
		*p = append(*p, 0)
	}
}

func (p *packet) addNumber(id fieldID, value uint16) { p.add(id, byte(value>>8), byte(value)) }

func (p *packet) addText(id fieldID, text string) {
	if text != "" && len(text) <= math.MaxUint8 {
		p.add(id, []byte(text)...)
	}
}

func (p *packet) addSequence(m Message) {
	if m.HasSequence {
		p.addNumber(fieldSequence, m.Sequence)
	}
}

func (p *packet) addTalker(ssrc uint32) {
	if ssrc != 0 {
		p.add(fieldTalkerSSRC, append(binary.BigEndian.AppendUint32(nil, ssrc), 0, 0)...)
	}
}

// Parse returns the floor messages of a datagram. Other RTCP packets, unknown subtypes and unknown or malformed
// fields are skipped, as TS 24.380 8.1.4 asks. With an error come the messages that stood before the fault.
func Parse(datagram []byte) ([]Message, error) {
	var messages []Message
	for rest := datagram; len(rest) > 0; {
		if len(rest) < 4 {
			return messages, errors.New("floor control: an RTCP header is cut short")
		}
		if version := rest[0] >> 6; version != rtcpVersion {
			return messages, fmt.Errorf("floor control: RTCP version %d is not 2", version)
		}
		size := (int(binary.BigEndian.Uint16(rest[2:])) + 1) * 4
		if size > len(rest) {
			return messages, fmt.Errorf("floor control: a packet claims %d octets and has %d", size, len(rest))
		}
		if message, ok := parsePacket(rest[:size]); ok {
			messages = append(messages, message)
		}
		rest = rest[size:]
	}
	return messages, nil
}

func parsePacket(p []byte) (Message, bool) {
	if len(p) < headerSize || p[1] != rtcpApp || string(p[8:headerSize]) != appName {
		return Message{}, false
	}
	m := Message{Type: Type(p[0] & subtypeMask), SSRC: binary.BigEndian.Uint32(p[4:])}
	if _, known := typeNames[m.Type]; !known {
		return Message{}, false
	}
	m.WantAck = p[0]&ackBit != 0 && m.Type.mayWantAck()
	fields := p[headerSize:]
	if padding := int(p[len(p)-1]); p[0]&paddingBit != 0 && padding <= len(fields) {
		fields = fields[:len(fields)-padding]
	}
	for len(fields) >= 2 {
		id, start, length := fieldID(fields[0]), 2, int(fields[1])
		if id >= firstLongField && len(fields) > 2 {
			start, length = 3, int(binary.BigEndian.Uint16(fields[1:]))
		}
		end := start + length
		if end > len(fields) {
			break
		}
		m.setField(id.current(), fields[start:end])
		fields = fields[min((end+3)&^3, len(fields)):]
	}
	return m, true
}

func (m *Message) setField(id fieldID, value []byte) {
	if len(value) < 2 {
		return
	}
	number := binary.BigEndian.Uint16(value)
	switch id {
	case fieldPriority:
		m.Priority = value[0]
	case fieldDuration:
		m.Duration = time.Duration(number) * time.Second
	case fieldCause:
		m.Cause = Cause(number)
	case fieldQueueInfo:
		m.Position, m.Priority = value[0], value[1]
	case fieldGrantedParty:
		m.User = string(value)
	case fieldUser:
		// In a Taken this field names the receiver, not the talker.
		if m.Type != Taken {
			m.User = string(value)
		}
	case fieldPermission:
		m.NoRequests = number == 0
	case fieldSequence:
		m.Sequence, m.HasSequence = number, true
	case fieldSource:
		m.Source = Source(number)
	case fieldTrackInfo:
		m.TrackInfo = string(value)
	case fieldMessageType:
		m.Acked = Type(value[0] & subtypeMask)
	case fieldIndicator:
		m.Indicator = Indicator(number)
	case fieldTalkerSSRC:
		if len(value) >= 4 {
			m.TalkerSSRC = binary.BigEndian.Uint32(value)
		}
	}
}
