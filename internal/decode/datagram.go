package decode

import (
	"bytes"
	"errors"
	"strings"

	"github.com/pion/rtp"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/reading"
	"crosspatch/internal/usrp"
	"crosspatch/lmr/dfsi"
	"crosspatch/lmr/issi"
	"crosspatch/lmr/p25"
	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
)

var (
	dfsiReader = dfsi.Protocol.Defaults().(reading.Datagrams)
	issiReader = issi.Protocol.Defaults().(reading.Datagrams)
)

func isRTP(data []byte) bool { return len(data) >= 2 && data[0]>>6 == 2 }

// isRTCP follows RFC 5761 4.
func isRTCP(data []byte) bool { return isRTP(data) && data[1] >= 192 && data[1] <= 223 }

func isSIP(data []byte) bool {
	line, _, _ := bytes.Cut(data, []byte("\r\n"))
	return bytes.HasPrefix(line, []byte("SIP/2.0 ")) || bytes.HasSuffix(line, []byte(" SIP/2.0"))
}

// isDFSIControl has little to go by: a low message ID, a low version and a short length.
func isDFSIControl(p packet) bool {
	const lastID, lastVersion, longest, dnsPort = 9, 2, 64, 53
	data := p.data
	return len(data) >= 2 && len(data) <= longest && data[0] <= lastID && data[1] >= 1 && data[1] <= lastVersion &&
		p.route.from.Port() != dnsPort && p.route.to.Port() != dnsPort
}

// recognise names a datagram's protocol, or gives nothing.
func recognise(p packet) string {
	data := p.data
	switch {
	case bytes.HasPrefix(data, []byte("USRP")):
		return "usrp"
	case isSIP(data) && bytes.Contains(data, []byte("p25dr")):
		return "issi"
	case isSIP(data):
		return "sip"
	case isRTCP(data):
		if messages, _ := floor.Parse(data); len(messages) > 0 {
			return "floor"
		}
	case isRTP(data):
		return recogniseRTP(data)
	case isDFSIControl(p):
		return "dfsi"
	}
	return ""
}

func recogniseRTP(data []byte) string {
	var carrier rtp.Packet
	if carrier.Unmarshal(data) != nil {
		return ""
	}
	if _, err := issiReader.ReadDatagram(data); err == nil && carrier.PayloadType >= firstDynamicType {
		return "issi"
	}
	_, soundErr := excerptOfRTP(carrier.PayloadType, carrier.Payload)
	message, err := dfsiReader.ReadDatagram(data)
	if err == nil && message.Text != "" && (soundErr != nil || fillsPayload(carrier.Payload)) {
		return "dfsi"
	}
	if soundErr == nil {
		return "rtp"
	}
	return ""
}

const firstDynamicType = 96

// fillsPayload settles a payload that reads as both DFSI and AMR-WB.
func fillsPayload(payload []byte) bool {
	blocks, _ := p25rtp.ParsePayload(payload, p25rtp.DFSI)
	return len(p25rtp.AppendPayload(nil, p25rtp.DFSI, blocks...)) == len(payload)
}

func (d *decoder) takeDatagram(protocol string, p packet) {
	f := d.flowOf(p.route)
	if protocol == "" {
		protocol = recognise(p)
	}
	// Keep-alives, and reports on RTP, may share a port with any protocol.
	if protocol == "" && len(bytes.TrimSpace(p.data)) > 0 && !isRTCP(p.data) {
		protocol = f.protocol
	}
	if protocol == "" {
		d.ignored++
		return
	}
	f.protocol = protocol
	from := source{route: p.route, protocol: protocol}
	var message reading.Message
	var err error
	switch {
	case protocol == "usrp":
		err = d.takeUSRP(from, p.data)
	case protocol == "floor":
		err = d.takeFloor(from, p.data)
	case protocol == "sip":
		message.Text, err = mcptt.Describe(p.data)
	case protocol == "rtp" || isRTP(p.data):
		err = d.takeRTP(from, f, p.data)
	case protocol == "issi":
		message, err = issiReader.ReadDatagram(p.data)
	default:
		message, err = dfsiReader.ReadDatagram(p.data)
	}
	if message.Text != "" || err != nil {
		d.message(from, message.Text, err)
	}
}

func (d *decoder) takeFloor(from source, data []byte) error {
	messages, err := floor.Parse(data)
	for _, message := range messages {
		// A server may send every talker under one SSRC.
		if message.Type == floor.Taken {
			d.changeTalker(from.route.mediaOfControl())
		}
		d.message(from, message.String(), nil)
	}
	if err == nil && len(messages) == 0 {
		return errors.New("the packet holds no floor control message")
	}
	return err
}

func (d *decoder) takeUSRP(from source, data []byte) error {
	keyed, samples, err := usrp.Parse(data)
	if err != nil {
		return err
	}
	if len(samples) > 0 {
		frame := voice.Frame{Codec: voice.PCM}
		usrp.DecodeSamples(&frame.PCM, samples)
		sound := excerptOfFrame(frame)
		d.extend(d.spurtOf(from, sound), 0, sound)
	} else if keyed {
		d.note(from, "keyed")
	}
	if !keyed {
		d.endSpurt(from)
		d.message(from, "unkeyed", nil)
	}
	return nil
}

func (d *decoder) takeRTP(from source, f *flow, data []byte) error {
	var carrier rtp.Packet
	if err := carrier.Unmarshal(data); err != nil {
		return errors.New("the RTP header is cut short or damaged")
	}
	// Captures on several interfaces hold some packets twice.
	if bytes.Equal(data, f.previous) {
		return nil
	}
	f.previous = append(f.previous[:0], data...)
	switch from.protocol {
	case "issi":
		message, err := issiReader.ReadDatagram(data)
		if err == nil {
			d.takeP25(from, message)
		}
		return err
	case "dfsi":
		return d.takeDFSI(from, &f.header, carrier.Payload)
	}
	sound, err := excerptOfRTP(carrier.PayloadType, carrier.Payload)
	if err == nil {
		from.stream = carrier.SSRC
		d.takeSpeech(from, carrier.Header, sound)
	}
	return err
}

// dfsiHeader joins the two halves of a header word.
type dfsiHeader struct{ symbols p25.HeaderSymbols }

func (h *dfsiHeader) describe(block p25rtp.Block) string {
	if len(block.Data) > p25.HeaderHalf && block.Type == p25rtp.BlockHeader1 {
		copy(h.symbols[:p25.HeaderHalf], block.Data[1:])
	} else if len(block.Data) > p25.HeaderHalf && block.Type == p25rtp.BlockHeader2 {
		copy(h.symbols[p25.HeaderHalf:], block.Data[1:])
		header, err := p25.DecodeHeader(h.symbols)
		if *h = (dfsiHeader{}); err == nil {
			return header.String()
		}
	}
	return block.String()
}

func (d *decoder) takeDFSI(from source, header *dfsiHeader, payload []byte) error {
	blocks, err := p25rtp.ParsePayload(payload, p25rtp.DFSI)
	var message reading.Message
	var texts []string
	for _, block := range blocks {
		switch v, bad := p25rtp.ParseVoice(block.Data); {
		case block.Type == p25rtp.BlockVoice && bad == nil:
			message.Voice = append(message.Voice, v)
		case block.Type == p25rtp.BlockPCMU:
			sound := excerptOfPCMU(block.Data)
			d.extend(d.spurtOf(from, sound), 0, sound)
		default:
			message.Ends = message.Ends || block.Type == p25rtp.BlockEnd
			texts = append(texts, header.describe(block))
		}
	}
	message.Text = strings.Join(texts, "; ")
	d.takeP25(from, message)
	return err
}
