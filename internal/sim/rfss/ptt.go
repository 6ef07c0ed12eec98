package rfss

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/sim/air"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
)

// Kind is a PTT packet's type.
type Kind uint8

// The packet types. Silence is none: it is for Policy.Floor.
const (
	Request Kind = iota
	Grant
	Progress
	End
	Start
	Mute
	Unmute
	Wait
	Deny
	Heartbeat
	HeartbeatQuery
	Silence Kind = 0x7F
)

// Packet is a PTT packet, as far as a script cares.
type Packet struct {
	Kind                     Kind
	TSN                      uint8
	Unit                     lmr.Unit
	Emergency, Losing, Muted bool
	Voice                    []p25.Voice
	// Console sends a console's control word in place of a radio's.
	Console bool
	// SSRC is set on receipt.
	SSRC uint32
}

const rtpHeader = 12

func bit(set bool, value byte) byte {
	if set {
		return value
	}
	return 0
}

// Send sends one packet.
func (c *Call) Send(p Packet) { c.rfss.change(func() { c.send(p) }) }

func (c *Call) send(p Packet) {
	c.sequence++
	types, blocks := []byte{1}, [][]byte{{
		byte(p.Kind) | bit(p.Muted, 0x80), 4 | bit(p.Emergency, 0x80), p.TSN<<1 | bit(p.Losing, 1), 30,
	}}
	if p.Kind == Request || p.Kind == Start || p.Kind == Progress {
		word, _ := hex.DecodeString(fmt.Sprintf("%s%06x04", networkOf(c.rfss.Name), p.Unit))
		blockType := byte(11)
		if identity := word[:7]; p.Console { // the console, "trunked", the voice's source, and a priority
			blockType, word = 15, slices.Concat(word, identity, []byte{0}, identity, []byte{1})
		}
		types, blocks = append(types, blockType), append(blocks, word)
	}
	for _, frame := range p.Voice {
		types, blocks = append(types, 0), append(blocks, p25rtp.VoiceBlock(frame, p25rtp.ISSI).Data)
	}
	data := binary.BigEndian.AppendUint16([]byte{0x80, 100}, c.sequence)
	data = binary.BigEndian.AppendUint32(data, uint32(c.sequence))
	data = append(data, 0, 0, 0, 2-bit(c.master, 1), byte(len(blocks)))
	for i, block := range blocks {
		data = append(data, 0x80|types[i], 0, 0, byte(len(block)))
	}
	c.rfss.send(c.socket, append(data, slices.Concat(blocks...)...), c.media)
}

func parsePacket(data []byte) (p Packet, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("short PTT packet %x", data)
		}
	}()
	p.SSRC = binary.BigEndian.Uint32(data[8:])
	count := int(data[rtpHeader] & 0x3F)
	heads, rest := data[rtpHeader+1:][:4*count], data[rtpHeader+1+4*count:]
	for head := range slices.Chunk(heads, 4) {
		block := rest[:head[3]:len(rest)]
		rest = rest[len(block):]
		switch head[0] & 0x7F {
		case 1:
			p.Kind, p.Muted, p.Emergency = Kind(block[0]&0x7F), block[0]&0x80 != 0, block[1]&0x80 != 0
			p.TSN, p.Losing = block[2]>>1, block[2]&1 != 0
		case 11:
			p.Unit = lmr.Unit(binary.BigEndian.Uint32(block[4:]) >> 8)
		case 0:
			frame, err := p25rtp.ParseVoice(block)
			if err != nil {
				return p, err
			}
			p.Voice = append(p.Voice, frame)
		}
	}
	return p, nil
}

func (c *Call) receive(data []byte) {
	p, err := parsePacket(data)
	if err != nil {
		c.rfss.t.Errorf("the gateway sent unreadable RTP: %v", err)
		return
	}
	c.packets = append(c.packets, p)
	switch floor := max(c.rfss.policy.Floor, Grant); {
	case !c.media.IsValid() || c.uri == "":
		// A replay sends nothing of its own.
	case p.Kind == HeartbeatQuery && !c.rfss.policy.Deaf:
		c.send(Packet{Kind: Heartbeat})
	case p.Kind == Request && floor != Silence:
		c.send(Packet{Kind: floor, TSN: p.TSN})
	}
}

// Next returns the gateway's next packet of any of these kinds that no earlier Next returned.
func (c *Call) Next(kinds ...Kind) Packet {
	c.rfss.t.Helper()
	return c.next(func(p Packet) bool { return slices.Contains(kinds, p.Kind) }, fmt.Sprintf("packet type %d", kinds))
}

func (c *Call) next(matches func(Packet) bool, what string) (found Packet) {
	c.rfss.t.Helper()
	c.rfss.await(what, func() bool {
		for i, p := range c.packets {
			if !c.taken[i] && matches(p) {
				found, c.taken[i] = p, true
				return true
			}
		}
		return false
	})
	return found
}

// Spurt is one talker's turn.
type Spurt struct {
	TSN       uint8
	Unit      lmr.Unit
	Emergency bool
	Frames    []air.IMBE
}

// NextSpurt waits for the end of the gateway's next spurt, and returns it as its last packet named it.
// It tells spurts apart by TSN, so it serves for the first 63 of a call.
func (c *Call) NextSpurt() (spurt Spurt) {
	c.rfss.t.Helper()
	spurt.TSN = c.next(func(p Packet) bool { return p.Kind == End && p.TSN != c.lastSpurt }, "the end of a spurt").TSN
	c.rfss.change(func() {
		// The further copies of the last spurt's end are of no interest.
		for i, p := range c.packets {
			c.taken[i] = c.taken[i] || p.Kind == End && p.TSN == c.lastSpurt
		}
		c.lastSpurt = spurt.TSN
		for _, p := range c.packets {
			if p.TSN != spurt.TSN || p.Kind != Progress {
				continue
			}
			spurt.Unit, spurt.Emergency = p.Unit, p.Emergency
			for _, frame := range p.Voice {
				spurt.Frames = append(spurt.Frames, frame.IMBE)
			}
		}
	})
	return spurt
}

// Talker is a radio that has begun a spurt.
type Talker struct {
	// Packet is the pattern of its packets. A script may change it between them.
	Packet
	call   *Call
	framer *p25.Framer
}

// Key begins a spurt: with a start packet where the RFSS decides the floor, and otherwise with a request.
func (c *Call) Key(unit lmr.Unit, emergencyBit bool) *Talker {
	t := &Talker{Packet: Packet{Unit: unit, Emergency: emergencyBit}, call: c, framer: p25.NewFramer(p25.LinkControl{})}
	c.rfss.change(func() {
		c.tsn = c.tsn%63 + 1
		if t.TSN = 2 * c.tsn; c.master {
			t.Kind, t.TSN = Start, t.TSN+1
		}
		c.send(t.Packet)
	})
	return t
}

// Answer waits for what the gateway says next to this talker: Grant, Wait, Deny, Mute or Unmute.
func (t *Talker) Answer() Kind {
	t.call.rfss.t.Helper()
	return t.call.next(func(p Packet) bool {
		return p.TSN == t.TSN && slices.Contains([]Kind{Grant, Wait, Deny, Mute, Unmute}, p.Kind)
	}, fmt.Sprint("an answer to unit ", t.Unit)).Kind
}

// Speak sends frames three to a packet, one frame every period. Zero sends them at once.
func (t *Talker) Speak(frames []air.IMBE, period time.Duration) {
	due := time.Now()
	for three := range slices.Chunk(frames, 3) {
		p := t.Packet
		p.Kind = Progress
		for _, frame := range three {
			p.Voice = append(p.Voice, t.framer.Next(frame))
		}
		time.Sleep(time.Until(due))
		due = due.Add(time.Duration(len(three)) * period)
		t.call.Send(p)
	}
}

// Unkey ends the spurt.
func (t *Talker) Unkey() {
	for range 2 {
		t.call.Send(Packet{Kind: End, TSN: t.TSN})
	}
}

// Talk is a whole spurt. It reports false if the floor was denied.
func (c *Call) Talk(spurt Spurt, period time.Duration) bool {
	c.rfss.t.Helper()
	t := c.Key(spurt.Unit, spurt.Emergency)
	defer t.Unkey()
	answer := Grant
	if !c.master {
		for answer = t.Answer(); answer == Wait; {
			answer = t.Answer()
		}
	}
	if answer == Grant {
		t.Speak(spurt.Frames, period)
	}
	return answer == Grant
}
