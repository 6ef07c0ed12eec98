package media

import (
	"fmt"
	"net/netip"

	"crosspatch/media/internal/amrwb"
	"crosspatch/media/voice"
)

// Codec is an encoding of speech in RTP.
type Codec uint8

// The codecs of a Leg.
const (
	AMRWB Codec = iota + 1
	PCMU
	PCMA

	// The radios' codecs share the numbering inside the bridge.
	codecIMBE
	codecPCM
)

// String returns the codec's name in SDP.
func (c Codec) String() string {
	switch c {
	case AMRWB:
		return "AMR-WB"
	case PCMU:
		return "PCMU"
	case PCMA:
		return "PCMA"
	}
	return fmt.Sprintf("codec %d", uint8(c))
}

func (c Codec) inRTP() bool { return c >= AMRWB && c <= PCMA }

// samples returns the length of a frame in samples, which is also its length in RTP clock ticks.
func (c Codec) samples() int {
	if c == AMRWB {
		return amrwb.Samples
	}
	return voice.Samples
}

// Format is one negotiated payload type. The fields after PayloadType apply to AMR-WB alone.
type Format struct {
	Codec       Codec
	PayloadType uint8
	OctetAlign  bool
	// Modes is the mode-set, with bit n for mode n. Zero allows all.
	Modes              uint16
	ModeChangePeriod2  bool
	ModeChangeNeighbor bool
}

// Remote is the far end of a Leg.
type Remote struct {
	RTP, Control netip.AddrPort
	// Format is for sending.
	Format Format
	// Receive lists the formats accepted, by payload type. Empty means Format alone.
	Receive []Format
}

func findFormat(formats []Format, payloadType uint8) (Format, bool) {
	for _, format := range formats {
		if format.PayloadType == payloadType && format.Codec.inRTP() {
			return format, true
		}
	}
	return Format{}, false
}

// modeSet has bit n set for AMR-WB mode n.
type modeSet uint16

const allModes modeSet = 1<<(amrwb.MaxMode+1) - 1

func (f Format) modes() modeSet {
	if set := modeSet(f.Modes) & allModes; set != 0 {
		return set
	}
	return allModes
}

func (s modeSet) has(mode amrwb.Type) bool { return s&(1<<mode) != 0 }

// nearest returns the highest mode that does not exceed the wanted one, or else the lowest.
func (s modeSet) nearest(wanted amrwb.Type) amrwb.Type {
	if s.has(wanted) {
		return wanted
	}
	if lower := s.step(wanted, 0); lower != wanted {
		return lower
	}
	return s.step(wanted, amrwb.MaxMode)
}

// step returns the next mode of the set on the way from one mode to another, or from itself if there is none.
func (s modeSet) step(from, to amrwb.Type) amrwb.Type {
	for mode := from; mode != to; {
		if mode < to {
			mode++
		} else {
			mode--
		}
		if s.has(mode) {
			return mode
		}
	}
	return from
}

// encoding is all that decides the frames a listener gets. Listeners with equal encodings share a track.
type encoding struct {
	codec Codec
	mode  amrwb.Type
	// passed holds the modes of an AMR-WB talker that may be forwarded without transcoding.
	passed modeSet
	// neighbours is the mode-set if changes must go through it step by step, and otherwise empty.
	neighbours       modeSet
	everySecondFrame bool
}

// encodingFor applies the configured mode, and the peer's request (CMR) if that is in the mode-set.
func encodingFor(format Format, configured, requested amrwb.Type) encoding {
	if format.Codec != AMRWB {
		return encoding{codec: format.Codec}
	}
	set := format.modes()
	e := encoding{codec: AMRWB, passed: set, everySecondFrame: format.ModeChangePeriod2}
	if set.has(requested) {
		e.passed &= 1<<(requested+1) - 1
	}
	e.mode = e.passed.nearest(configured)
	if format.ModeChangeNeighbor {
		e.neighbours = set
	}
	return e
}

// withoutPassing drops what matters only for an AMR-WB talker, so that more listeners of any other share a track.
func (e encoding) withoutPassing() encoding { return encoding{codec: e.codec, mode: e.mode} }
