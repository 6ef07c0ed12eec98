package tetra

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/encoding/charmap"

	"crosspatch/lmr"
)

const (
	sdsService    = 12
	statusService = 13

	emergencyStatus = 0

	protocolLIP = 0x0a
	latin1      = 1
)

// sdsHeader is +CTSDSR, the line before a status or short message.
type sdsHeader struct {
	service, bits  int
	caller, called lmr.Unit
}

// The messages that follow an sdsHeader.
type (
	status struct {
		sdsHeader
		value uint16
	}
	location struct {
		sdsHeader
		lipReport
	}
	textMessage struct {
		sdsHeader
		text string
	}
	deliveryReport struct {
		sdsHeader
		outcome byte
	}
)

func parseHeader(f fields) (*sdsHeader, error) {
	h := &sdsHeader{service: f.number(0), caller: f.ssi(1), called: f.ssi(3), bits: f.number(5)}
	if h.service == absent || h.bits <= 0 {
		return nil, errors.New("+CTSDSR lacks its service or length")
	}
	return h, nil
}

// body returns the octets of a line that has the announced length. Motorola pads to an octet, Sepura to a digit.
func (h sdsHeader) body(line string) ([]byte, bool) {
	if len(line) != (h.bits+3)/4 && len(line) != (h.bits+7)/8*2 {
		return nil, false
	}
	data, err := hex.DecodeString(line + strings.Repeat("0", len(line)%2))
	return data, err == nil
}

// parse takes the meaning of the data from the header, never from its look.
func (h sdsHeader) parse(data []byte) (any, error) {
	if h.service == statusService && h.bits == 16 {
		return status{h, uint16(data[0])<<8 | uint16(data[1])}, nil
	}
	if h.service != sdsService {
		return nil, fmt.Errorf("%w SDS service %d", errUnknown, h.service)
	}
	switch protocol, rest := data[0], data[1:]; {
	case protocol == protocolLIP:
		report, err := parseLIP(rest, h.bits-8)
		return location{h, report}, err
	case (protocol == 0x82 || protocol == 0x89) && len(rest) >= 3:
		return h.parseTransport(rest)
	}
	return nil, fmt.Errorf("%w SDS protocol %#02x", errUnknown, data[0])
}

// parseTransport reads text, or the report of its delivery, over SDS-TL.
func (h sdsHeader) parseTransport(data []byte) (any, error) {
	kind, coding, text := data[0]>>4, data[2], data[3:]
	if kind == 1 || kind == 2 {
		return deliveryReport{h, data[1]}, nil
	}
	if hasTimestamp := coding&0x80 != 0; hasTimestamp {
		text = text[min(3, len(text)):]
	}
	if kind != 0 || coding&0x7f != latin1 {
		return nil, fmt.Errorf("%w SDS-TL message or text coding", errUnknown)
	}
	text, err := charmap.ISO8859_1.NewDecoder().Bytes(text)
	return textMessage{h, string(text)}, err
}
