package ptt

import (
	"slices"
	"testing"
	"time"

	"crosspatch/internal/p25rtp"
	"crosspatch/internal/testenv"
	"crosspatch/lmr"
	"crosspatch/lmr/internal/p25test"
	"crosspatch/lmr/p25"
	"crosspatch/media/voice"
)

const (
	master, subordinate = true, false
	bit                 = p25.OptionEmergency
)

// replayNIST feeds in what one RTP port of a NIST capture received, at its own times, and grants every talker.
func replayNIST(t *testing.T, file string, port uint16, isMaster bool) (heard [][2]int) {
	b := newBench(t)
	end, start := b.addLeg(isMaster), b.now
	for _, datagram := range testenv.Datagrams(t, testenv.Shared(t, "data", "p25", "issi-nist", file+".pcap")) {
		if p, err := Parse(datagram.Payload); err == nil && datagram.To.Port() == port {
			b.pass(start.Add(datagram.At).Sub(b.now))
			end.Receive(p)
			b.Floor(voice.SpurtID(len(b.host.Spurts())), lmr.Grant)
		}
	}
	for _, spurt := range b.host.Spurts() {
		heard = append(heard, [2]int{int(spurt.Talk().Unit), len(spurt.Frames)})
	}
	return heard
}

func TestNISTCaptures(t *testing.T) {
	equal(t, "a request", replayNIST(t, "group_call_emergency_talk_spurt", 25002, master), [][2]int{{51, 168}})
	equal(
		t,
		"a private call",
		replayNIST(t, "su_to_su_call_serving_su_talk_spurt", 25006, subordinate),
		[][2]int{{33, 168}},
	)
	// Unit 273 interrupts unit 17, whose six losing frames must not be played.
	equal(t, "losing audio", replayNIST(t, "group_call_setup_unconfirmed_losing_audio", 25006, subordinate),
		[][2]int{{17, 51}, {273, 5}, {17, 111}})
}

func TestReorderedRepeatedAndLostPackets(t *testing.T) {
	b := newBench(t)
	end := b.addLeg(subordinate)
	end.sequence = 65533
	var packets []Packet
	for range 8 {
		packets = append(packets, end.next(Packet{Kind: Progress, TSN: 3, Word: &ControlWord{Unit: 201}}))
	}
	packets = append(packets, end.next(Packet{Kind: End, TSN: 3}))
	for _, i := range []int{0, 2, 1, 1, 3, 3, 6, 8, 7} {
		end.Receive(packets[i])
	}
	b.pass(reorderWait)
	end.Receive(packets[5])
	spurts := b.host.Spurts()
	equal(t, "the count of spurts", len(spurts), 1)
	var got []int
	for _, frame := range spurts[0].Frames {
		if frame.Lost {
			got = append(got, -1)
		} else {
			got = append(got, int(frame.IMBE[1]+2))
		}
	}
	equal(t, "the frames", got, []int{0, 1, 2, 3, -1, -1, 6, 7})
	equal(t, "whether it ended", spurts[0].Ended, true)
}

func TestATalkerWithoutUnitOrEnd(t *testing.T) {
	b := newBench(t)
	b.addLeg(subordinate).say(Progress, 3, 0, 4)
	equal(t, "the reports at first", len(b.host.Spurts()[0].Talks), 0)
	b.pass(time.Second)
	spurt := b.host.Spurts()[0]
	equal(t, "the talker", spurt.Talk(), lmr.Talk{Talkgroup: 819, Priority: 4})
	equal(t, "whether it ended", spurt.Ended, true)
}

func TestEncryptedSpeechIsRepeatedButNotHeard(t *testing.T) {
	b := newBench(t)
	end, listener := b.addLeg(master), b.addLeg(master)
	header := clearHeader(819)
	header.Data[headerAlgorithm] = 0x84
	end.Receive(
		end.next(
			Packet{Kind: Progress, TSN: 2, Options: bit, Word: &ControlWord{Unit: 197}, Blocks: []p25rtp.Block{header}},
		),
	)
	b.decide(lmr.Grant)
	end.say(Progress, 2, 197, bit)
	equal(
		t,
		"the talker",
		b.host.Spurts()[0].Talk(),
		lmr.Talk{Unit: 197, Talkgroup: 819, Emergency: true, Encrypted: true},
	)
	equal(t, "the frames", len(b.host.Spurts()[0].Frames), 0)
	equal(t, "the repeat", listener.kinds(), []Kind{Start, Progress, Progress})

	for range 16 { // The encryption sync says clear, and overrules the header.
		end.say(Progress, 2, 197, bit)
	}
	equal(t, "Encrypted", b.host.Spurts()[0].Talk().Encrypted, false)
}

func TestWhoseEmergency(t *testing.T) {
	talk := func(e *farEnd, unit lmr.Unit, options p25.ServiceOptions) {
		e.say(Start, uint8(unit), unit, options)
		e.say(End, uint8(unit), unit, options)
	}
	for name, c := range map[string]struct {
		script func(*bench, *farEnd)
		want   []lmr.Unit
	}{
		"the bit alone, from two radios": {func(_ *bench, e *farEnd) {
			talk(e, 1, bit)
			e.Mark(true)
			talk(e, 2, bit)
		}, []lmr.Unit{1, 2}},
		"the bit on every talker of an emergency call": {func(_ *bench, e *farEnd) {
			e.Claim(true)
			talk(e, 1, bit)
			talk(e, 2, bit)
		}, []lmr.Unit{1}},
		"the same, with every_emergency_bit": {func(b *bench, e *farEnd) {
			b.EveryEmergencyBit = true
			e.Claim(true)
			talk(e, 1, bit)
			talk(e, 2, bit)
		}, []lmr.Unit{1, 2}},
		"a bit from a system that leaves it clear for others": {func(_ *bench, e *farEnd) {
			e.Claim(true)
			talk(e, 1, 0)
			talk(e, 2, 0)
			talk(e, 3, bit)
		}, []lmr.Unit{1, 3}},
		"the bit in mid-spurt": {func(_ *bench, e *farEnd) {
			e.Mark(true)
			e.say(Start, 3, 1, 0)
			e.say(Progress, 3, 1, bit)
		}, []lmr.Unit{1}},
		"an upgrade by the talker": {func(_ *bench, e *farEnd) {
			e.say(Start, 3, 1, 0)
			e.Claim(true)
		}, []lmr.Unit{1}},
		"an upgrade by a talker who lets go at once": {func(_ *bench, e *farEnd) {
			e.say(Start, 3, 1, 0)
			e.Claim(true)
			e.say(End, 3, 1, 0)
		}, []lmr.Unit{1}},
		"an upgrade by a radio that interrupts": {func(_ *bench, e *farEnd) {
			e.say(Start, 3, 1, 0)
			e.Claim(true)
			talk(e, 2, 0)
		}, []lmr.Unit{2}},
		"a talker who comes after the alarm": {func(b *bench, e *farEnd) {
			e.Claim(true)
			b.pass(claimWait)
			talk(e, 1, 0)
		}, []lmr.Unit{0, 1}},
		"a losing talker": {func(_ *bench, e *farEnd) {
			e.say(Start, 3, 1, 0)
			e.Receive(e.next(Packet{Kind: Progress, TSN: 5, Losing: true, Options: bit, Word: &ControlWord{Unit: 2}}))
		}, []lmr.Unit{2}},
		"a radio that keeps its bit after a cancel": {func(b *bench, e *farEnd) {
			e.Claim(true)
			talk(e, 1, bit)
			b.Cancel()
			talk(e, 1, bit)
		}, []lmr.Unit{1, 1}},
		"a second upgrade in one spurt": {func(b *bench, e *farEnd) {
			e.Claim(true)
			e.say(Start, 3, 1, 0)
			e.Claim(false)
			e.Claim(true)
		}, []lmr.Unit{1, 1}},
		"a radio without the bit after a cancel": {func(b *bench, e *farEnd) {
			e.Claim(true)
			talk(e, 1, bit)
			b.Cancel()
			talk(e, 1, 0)
		}, []lmr.Unit{1}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			c.script(b, b.addLeg(subordinate))
			b.pass(20 * time.Second)
			equal(t, "the units in emergency", b.emergencies(), c.want)
		})
	}
}

func (b *bench) emergencies() (units []lmr.Unit) {
	for _, event := range p25test.Events[lmr.Event](b.host) {
		if talk, ok := event.(lmr.Talk); ok && talk.Emergency {
			units = append(units, talk.Unit)
		} else if alarm, ok := event.(lmr.Alarm); ok {
			units = append(units, alarm.Unit)
		}
	}
	return units
}

func TestAHomeThatDoesNotAnswer(t *testing.T) {
	for emergency, want := range map[bool]lmr.Outcome{false: lmr.LinkDown, true: "granted"} {
		b := newBench(t)
		end := b.addLeg(subordinate)
		b.key(lmr.Transmit{Unit: 9001, Emergency: emergency})
		b.pass(answerWait - 1)
		equal(t, "the packets", end.kinds(), []Kind{Request, Request, Request})
		b.pass(1)
		equal(t, "the outcomes", b.outcomes, []lmr.Outcome{want})
	}
}

func TestAHomeThatKeepsUsWaiting(t *testing.T) {
	b := newBench(t)
	end := b.addLeg(subordinate)
	b.key(lmr.Transmit{Unit: 9001})
	end.say(Wait, 2, 0, 0)
	b.pass(waitRepeat)
	equal(t, "the packets", end.kinds(), []Kind{Request, Request})
	end.say(Wait, 2, 0, 0)
	b.pass(waitLimit)
	equal(t, "the outcomes", b.outcomes, []lmr.Outcome{lmr.Refused})
}

func TestMuteHoldsBackVoice(t *testing.T) {
	b := newBench(t)
	end := b.addLeg(subordinate)
	b.key(lmr.Transmit{Unit: 9001})
	end.say(Grant, 2, 0, 0)
	end.say(Mute, 2, 0, 0)
	b.Speak(p25.Silence(0), false)
	b.pass(mutedHeartbeat)
	equal(t, "the muted heartbeat", end.got[2].String(), "PTT heartbeat, TSN 2, muted")
	end.say(Unmute, 2, 0, 0)
	b.pass(muteLimit)
	b.Speak(p25.Silence(0), false)
	equal(t, "the packets", end.kinds(), []Kind{Request, Heartbeat, Heartbeat, Heartbeat, Progress})
	end.say(Mute, 2, 0, 0)
	b.pass(muteLimit)
	equal(t, "the outcomes", b.outcomes, []lmr.Outcome{"granted", lmr.Refused})
}

func TestATalkerWhomTheHomeCarriesIsHeardAgainAfterUs(t *testing.T) {
	b := newBench(t)
	end := b.addLeg(subordinate)
	b.key(lmr.Transmit{Unit: 9001})
	end.say(Start, 3, 201, 0)
	b.decide(lmr.Deny)
	end.say(Deny, 2, 0, 0)
	end.say(Progress, 3, 201, 0)
	equal(t, "the packets", end.kinds(), []Kind{Request, Mute, End, Unmute})
	equal(t, "the frames", len(b.host.Spurts()[1].Frames), 1)
}

func TestARepeatEndsAtTheLimit(t *testing.T) {
	b := newBench(t)
	end, listener := b.addLeg(master), b.addLeg(master)
	end.say(Request, 2, 201, 0)
	b.decide(lmr.Grant)
	for range 125 {
		end.say(Progress, 2, 201, 0)
		b.pass(500 * time.Millisecond)
	}
	kinds := slices.DeleteFunc(listener.kinds(), func(k Kind) bool { return k >= Heartbeat })
	equal(t, "the last packets", kinds[len(kinds)-5:], []Kind{Progress, End, End, End, End})
}

func TestHeartbeats(t *testing.T) {
	b := newBench(t)
	end := b.addLeg(master)
	end.Receive(end.next(Packet{Kind: HeartbeatQuery, Interval: 2}))
	b.pass(4 * time.Second)
	equal(t, "the packets", end.kinds(), []Kind{Heartbeat, Heartbeat, Heartbeat})
	b.pass(36*time.Second - 1)
	equal(t, "the loss", end.lost, false)
	equal(t, "whether it asked", slices.Contains(end.kinds(), HeartbeatQuery), true)
	b.pass(1)
	equal(t, "the loss", end.lost, true)
}
