package tetra

import (
	"slices"
	"testing"
	"time"

	"crosspatch/internal/sim/terminal"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	routineCall   = "AT+CTSDC=0,0,0,1,1,0,1,1,0,0,0"
	emergencyCall = "AT+CTSDC=0,0,0,1,1,0,1,1,0,15,0"
	// emergencyFix is a short report from 45 N, 90 E with reason 2.
	emergencyFix = "0A04000002000001000020"
)

var setUp = []string{
	"ATH", "ATH", "ATE0", "AT+CTSP=2,0,0", "AT+CTSP=1,2,20", "AT+CTSP=1,3,10", "AT+CTSP=1,1,11", "AT+CTOM=0",
	"AT+CNUMF?", "AT+CTGS=1,1000",
}

func ended(id lmr.TransmitID, outcome lmr.Outcome) lmr.Event {
	return lmr.TransmitEnd{ID: id, Outcome: outcome}
}

func TestRefusedStartUpCommandIsRetried(t *testing.T) {
	b := newBench(t)
	b.Refuse("AT+CTSP=1,2,20", 42)
	b.wantCommands(setUp...)
	b.wantEvents(lmr.Link{Up: true})
	b.wantLogged("+CME ERROR 42 (busy)")
	b.Refuse("AT+CTSP=1,2,20", 0)
	b.pass(3 * setUpRetry)
	b.wantCommands("AT+CTSP=1,2,20")
}

func TestLinkFollowsTheTerminal(t *testing.T) {
	b := readyBench(t)
	b.SetRegistration(2)
	b.pass(probeInterval)
	b.wantEvents(lmr.Link{Reason: "the terminal finds no network"})
	b.SetRegistration(5)
	b.pass(probeInterval)
	b.wantEvents(lmr.Link{Up: true})

	b.Reboot()
	b.pass(probeInterval)
	b.wantEvents(lmr.Link{Reason: starting}, lmr.Link{Up: true})
	b.wantCommands(setUp...)

	id := b.key(turn{group: fire})
	b.wantEvents(lmr.Transmitting{ID: id})
	b.SetSilent(true)
	b.pass(probeInterval + maxMissed*replyLimit)
	b.wantEvents(ended(id, lmr.LinkDown), lmr.Link{Reason: b.m.trouble()})
	b.SetSilent(false)
	b.pass(replyLimit)
	b.wantEvents(lmr.Link{Up: true})
	if b.State().Keyed {
		t.Error("the terminal was left keyed")
	}
}

func TestAlarms(t *testing.T) {
	b := readyBench(t)
	b.Status(radio, uint32(rescue), 0)
	b.Status(radio, terminal.ISSI, cancel)
	b.Status(radio, terminal.ISSI, 0x8002)
	b.Status(terminal.ISSI, uint32(fire), 0)
	b.Location(radio, 84, emergencyFix)
	b.Location(7, 84, "0A00000000000001000020")
	b.wantEvents(
		lmr.Alarm{Unit: radio, Talkgroup: rescue, Reason: "status"},
		lmr.Alarm{Unit: radio, Talkgroup: fire, Reason: "status", Cancel: true},
		lmr.Located{Unit: radio, Position: lmr.Position{Latitude: 45, Longitude: 90}},
		lmr.Alarm{Unit: radio, Talkgroup: fire, Reason: "location"},
		lmr.Alarm{Unit: 7, Talkgroup: fire, Reason: "location"})
}

func TestOnlyTheCallerIsInEmergency(t *testing.T) {
	b := readyBench(t)
	b.GroupCall(radio, uint32(fire), 15)
	b.Talk(radio)
	b.Talk(radio)
	b.Talk(7)
	b.Release(13)
	b.pass(time.Second)
	b.wantEvents(
		lmr.Alarm{Unit: radio, Talkgroup: fire, Reason: "call", Call: true},
		lmr.Talk{Spurt: 1, Unit: radio, Talkgroup: fire, Priority: 15, Emergency: true}, lmr.TalkEnd{Spurt: 1},
		lmr.Talk{Spurt: 2, Unit: 7, Talkgroup: fire, Priority: 15}, lmr.TalkEnd{Spurt: 2})
}

func TestSpeechAroundTheSignallingIsKept(t *testing.T) {
	b := readyBench(t)
	audio := func(levels ...int16) {
		for _, level := range levels {
			b.now = b.now.Add(voice.FrameTime)
			b.step(func() { b.m.receiver.onFrame(b.now, &[voice.Samples]int16{level}) })
		}
	}
	audio(9999)
	b.pass(time.Second)
	audio(1, 2, 1000, 3)
	b.hear("+CTXG: 1,3,0,0,0,7") // with no +CTICN before it
	audio(2000)
	b.hear("+CDTXC: 1,0")
	audio(3000)
	b.pass(time.Second)
	audio(4000)
	b.hear("+CTXG: 1,3,0,1,0,8")
	audio(5000)
	b.pass(talkLimit)
	b.wantEvents(
		lmr.Talk{Spurt: 1, Unit: 7, Talkgroup: fire}, lmr.TalkEnd{Spurt: 1},
		lmr.Talk{Spurt: 2, Unit: 8, Talkgroup: fire, Encrypted: true}, lmr.TalkEnd{Spurt: 2})
	clear, encrypted := b.host.spurts[0].firstSamples, b.host.spurts[1].firstSamples
	if !slices.Equal(clear, []int16{1000, 3, 2000, 3000}) || encrypted != nil {
		t.Errorf("the spurts hold %v and %v", clear, encrypted)
	}
}

func TestTurnsInOneCallThenAnEmergency(t *testing.T) {
	b := readyBench(t)
	speak := func(t turn, commands ...string) {
		b.t.Helper()
		id := b.key(t)
		b.wantEvents(lmr.Transmitting{ID: id})
		b.unkey()
		b.wantEvents(ended(id, lmr.Sent))
		b.wantCommands(commands...)
	}
	speak(turn{group: fire}, routineCall, "ATD1000", "AT+CUTXC=1")
	speak(turn{group: fire}, "AT+CTXD=1,0", "AT+CUTXC=1")
	speak(turn{group: fire, emergency: true, preempt: true}, "ATH", emergencyCall, "ATD1000", "AT+CUTXC=2")
	speak(turn{group: fire, emergency: true}, "AT+CTXD=2,1", "AT+CUTXC=2")
	speak(turn{group: fire, emergency: true, preempt: true}, "AT+CTXD=2,3", "AT+CUTXC=2")
	b.command(lmr.Priority{Talkgroup: fire})
	b.wantCommands("ATH")
	speak(turn{group: rescue}, "AT+CTGS=1,2000", routineCall, "ATD2000", "AT+CUTXC=3")
	b.Release(13)
	b.wantCommands("AT+CTGS=1,1000")
	b.command(lmr.Retune{Talkgroups: []lmr.Talkgroup{rescue}})
	b.wantCommands("AT+CTGS=1,2000")
}

func TestTurnsThatAreRefused(t *testing.T) {
	for name, c := range map[string]struct{ before, after func(*bench) }{
		"denied":        {before: func(b *bench) { b.SetPolicy(terminal.Deny) }},
		"never granted": {before: func(b *bench) { b.SetPolicy(terminal.Queue) }},
		"inhibited":     {before: func(b *bench) { b.Refuse("ATD", 41) }},
		"bad set-up":    {before: func(b *bench) { b.Refuse("AT+CTSDC", 35) }},
		"private call":  {before: func(b *bench) { b.PrivateCall(radio, 0) }},
		"pre-empted":    {after: func(b *bench) { b.Talk(radio) }},
		"interrupted":   {after: func(b *bench) { b.hear("+CTXI: 1") }},
		"released":      {after: func(b *bench) { b.Release(9) }},
	} {
		t.Run(name, func(t *testing.T) {
			b := readyBench(t)
			if c.before != nil {
				c.before(b)
				b.settle()
			}
			id := b.key(turn{group: fire})
			if b.settle(); c.after != nil {
				c.after(b)
			}
			b.pass(6 * time.Second)
			b.GrantQueued()
			if !slices.Contains(b.host.events, ended(id, lmr.Refused)) || b.State().Keyed || !b.m.unkeyed() ||
				slices.Contains(b.host.events, lmr.Event(lmr.Transmitting{ID: id})) != (c.after != nil) {
				t.Errorf("events %+v, terminal %+v", b.host.events, b.State())
			}
		})
	}
}

func TestCallEndingAsWeAskIsPlacedAgain(t *testing.T) {
	b := readyBench(t)
	b.GroupCall(radio, uint32(fire), 0)
	b.settle()
	b.Release(13)
	id := b.key(turn{group: fire})
	b.wantEvents(lmr.Transmitting{ID: id})
	b.wantCommands("AT+CTXD=1,0", routineCall, "ATD1000")
}

func TestTerminalThatWillNotLetGoIsHungUp(t *testing.T) {
	b := readyBench(t)
	b.Refuse("AT+CUTXC", 42)
	b.key(turn{group: fire})
	b.settle()
	b.unkey()
	b.wantCommands(routineCall, "ATD1000", "AT+CUTXC=1", "ATH")
}

func TestLostUnkeyIsRepeated(t *testing.T) {
	b := readyBench(t)
	b.key(turn{group: fire})
	b.settle()
	b.unkey()
	b.toTerminal = nil
	b.pass(replyLimit)
	if b.State().Keyed || !b.m.unkeyed() {
		t.Errorf("still keyed after %q", b.commands())
	}
}

func TestUnkeyCrossingAnEmergencyCallDoesNotHangItUp(t *testing.T) {
	b := readyBench(t)
	b.key(turn{group: fire})
	b.settle()
	b.unkey()
	b.GroupCall(radio, uint32(fire), 15)
	b.wantCommands(routineCall, "ATD1000", "AT+CUTXC=1")
}

func TestPrivateCallFromARadio(t *testing.T) {
	b := readyBench(t)
	step := func(step lmr.PrivateStep) lmr.Private {
		return lmr.Private{Step: step, Radio: radio, User: terminal.ISSI}
	}
	offer, end := step(lmr.Offer), step(lmr.End)
	offer.Emergency, offer.Manual, end.Cause = true, true, lmr.HungUp
	b.PrivateCall(radio, 15)
	b.wantEvents(lmr.Alarm{Unit: radio, Talkgroup: fire, Reason: "call"}, offer)
	b.command(step(lmr.Ringing))
	b.wantCommands()
	b.command(step(lmr.Answer))
	b.wantCommands("ATA")
	b.Talk(radio)
	b.Release(1)
	b.wantEvents(
		lmr.Talk{Spurt: 1, Unit: radio, Target: terminal.ISSI, Priority: 15, Emergency: true},
		lmr.TalkEnd{Spurt: 1}, end)

	b.hear("+CTICN: 2,0,0,0,7,0,0,0,0,1,0,23401,0")
	b.wantEvents()
	b.wantLogged("duplex")
}

func TestPrivateCallToARadio(t *testing.T) {
	b := readyBench(t)
	call := func(step lmr.PrivateStep, cause lmr.Cause) lmr.Private {
		return lmr.Private{Step: step, Radio: radio, User: 9001, Cause: cause}
	}
	b.command(call(lmr.Offer, ""))
	b.wantCommands("AT+CTSDC=0,0,0,1,1,0,0,1,1,0,0", "ATD23404")
	id := b.key(turn{target: radio})
	b.command(lmr.Private{Step: lmr.Offer, Radio: 7, User: 9002})
	b.wantEvents(lmr.Private{Step: lmr.End, Radio: 7, User: 9002, Cause: lmr.Busy})
	b.Answer()
	b.wantEvents(call(lmr.Answer, ""), lmr.Transmitting{ID: id})
	b.command(call(lmr.End, lmr.HungUp))
	b.wantEvents(ended(id, lmr.Refused))
	b.wantCommands("AT+CTXD=1,0", "ATH")

	for cause, want := range map[int]lmr.Cause{1: lmr.Declined, 2: lmr.Busy, 5: lmr.Failed, 16: lmr.UnknownUser} {
		b.command(call(lmr.Offer, ""))
		b.settle()
		b.Release(cause)
		b.wantEvents(call(lmr.End, want))
	}
	b.command(call(lmr.Offer, ""))
	b.pass(ringLimit + time.Second)
	b.wantEvents(call(lmr.End, lmr.NoAnswer))

	b.command(call(lmr.Offer, ""))
	b.settle()
	id = b.key(turn{group: fire, emergency: true})
	b.wantEvents(call(lmr.End, lmr.Busy), lmr.Transmitting{ID: id})
}

func TestStatusesAndPolls(t *testing.T) {
	b := readyBench(t)
	raise := []string{"AT+CTSDS=13,0", "AT+CMGS=1000,16\r\n0000"}
	b.command(lmr.Poll{Unit: radio})
	b.wantCommands("AT+CTSDS=12,0,0,0,1", "AT+CMGS=23404,24\r\n0A4580")
	for _, unit := range []lmr.Unit{9001, 9002} {
		b.command(lmr.Announce{Unit: unit, Talkgroup: fire, Name: "\r\nATD1\r"})
		b.wantCommands(raise...)
	}
	b.command(lmr.Announce{Unit: 9001, Talkgroup: fire, Cancel: true})
	b.wantCommands()
	b.command(lmr.Announce{Unit: 9002, Talkgroup: fire, Cancel: true})
	b.wantCommands("AT+CTSDS=13,0", "AT+CMGS=1000,16\r\n8001")

	b.command(lmr.Announce{Unit: 9001, Talkgroup: fire})
	b.Write([]byte(shift(&b.toTerminal)))
	b.hear(shift(&b.toGateway))
	b.toTerminal = nil
	b.hear("+CMGS: 0\r\nOK\r\n+CMGS: 0,5,1")
	b.commands()
	b.pass(3 * statusRetry)
	b.wantCommands(raise...)
}

func TestStatusOutlastsAnOutage(t *testing.T) {
	b := readyBench(t)
	b.step(func() { b.m.onPort(false, "unplugged") })
	b.command(lmr.Announce{Unit: 9001, Talkgroup: fire})
	b.command(lmr.Announce{Unit: 9001, Talkgroup: fire, Cancel: true})
	b.pass(time.Hour)
	b.Refuse("AT+CMGS", 42)
	b.step(func() { b.m.onPort(true, "") })
	b.pass(time.Minute)
	b.Refuse("AT+CMGS", 0)
	b.pass(time.Minute)
	want := []terminal.Message{{To: 1000, Status: true, Hex: "0000"}, {To: 1000, Status: true, Hex: "8001"}}
	if got := b.State().Messages; !slices.Equal(got, want) {
		t.Errorf("the terminal sent %v", got)
	}
}
