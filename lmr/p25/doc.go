// Package p25 holds what the P25 interfaces share: link control, encryption sync, header and signalling words with
// their error correction, and the superframe logic that turns the frames of a conventional channel into calls and back.
package p25

import "crosspatch/lmr"

const (
	// MaxUnit is the highest ID of a radio. Those above it stand for the system or for all units.
	MaxUnit lmr.Unit = 0xFFFFFB
	// Everybody is the talkgroup that all radios hear.
	Everybody lmr.Talkgroup = 0xFFFF
	// MaxTalkgroup is the highest ordinary talkgroup.
	MaxTalkgroup = Everybody - 1
	// DefaultNAC is the network access code that equipment leaves the factory with.
	DefaultNAC = 0x293
	// MaxNAC is the highest network access code.
	MaxNAC = 0xFFF
)

func readUnit(b []byte) lmr.Unit { return lmr.Unit(b[0])<<16 | lmr.Unit(b[1])<<8 | lmr.Unit(b[2]) }

func putUnit(b []byte, u lmr.Unit) { b[0], b[1], b[2] = byte(u>>16), byte(u>>8), byte(u) }

func readGroup(b []byte) lmr.Talkgroup { return lmr.Talkgroup(b[0])<<8 | lmr.Talkgroup(b[1]) }

func putGroup(b []byte, g lmr.Talkgroup) { b[0], b[1] = byte(g>>8), byte(g) }

// namedGroup gives zero for a talkgroup that names no one group, as package lmr wants it.
func namedGroup(g lmr.Talkgroup) lmr.Talkgroup {
	if g == Everybody {
		return 0
	}
	return g
}

// namedUnit gives zero for an ID that names no one radio.
func namedUnit(u lmr.Unit) lmr.Unit {
	if u > MaxUnit {
		return 0
	}
	return u
}
