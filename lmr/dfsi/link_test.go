package dfsi

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// model is a station for the link to talk to, on a clock of its own.
type model struct {
	link
	now     time.Time
	on      bool
	hosted  bool
	beatDue time.Time
	// probes is how the station answers "report selections": never, to its host only, or to anybody.
	probes int
	lose   func() bool
	downs  int
}

const (
	probesNever = iota
	probesHostOnly
	probesAnybody
)

func newModel(probes int) *model {
	return &model{
		link: link{heartbeat: 5 * time.Second}, now: time.Unix(0, 0), on: true, probes: probes,
		lose: func() bool { return false },
	}
}

func (m *model) step() {
	m.now = m.now.Add(linkTick)
	wasUp := m.state.Up
	reply := func(answer message) {
		if !m.lose() {
			m.receive(m.now, answer)
		}
	}
	for _, sent := range m.tick(m.now) {
		answer := sent.ack(ackDone)
		switch {
		case !m.on || m.lose():
		case sent.id == idConnect:
			m.hosted, m.beatDue, answer.data = true, m.now.Add(m.heartbeat), []byte{1, 0xC3, 0x61}
			reply(answer)
		case sent.id == idReport && (m.probes == probesAnybody || m.probes == probesHostOnly && m.hosted):
			reply(answer)
		}
	}
	if m.on && m.hosted && !m.now.Before(m.beatDue) {
		m.beatDue = m.now.Add(m.heartbeat)
		reply(message{id: idHeartbeat})
	}
	if wasUp && !m.state.Up {
		m.downs++
	}
}

func (m *model) run(span time.Duration) {
	for range span / linkTick {
		m.step()
	}
}

func TestLinkRecoversFromAnyOutage(t *testing.T) {
	for seed := range uint64(600) {
		random := rand.New(rand.NewPCG(seed, 0))
		m := newModel(int(seed % 3))
		m.run(2*time.Second + time.Duration(random.IntN(60000))*time.Millisecond)
		if !m.state.Up || m.connects != 1 {
			t.Fatalf("seed %d: a healthy link is %+v after %d connects", seed, m.state, m.connects)
		}
		outage := time.Duration(random.IntN(20000)) * time.Millisecond
		m.on, m.hosted = false, false
		m.run(outage)
		noticed := map[int]time.Duration{probesNever: 12 * time.Second, probesHostOnly: 6 * time.Second}
		if limit, ok := noticed[m.probes]; ok && outage > limit && m.state.Up {
			t.Fatalf("seed %d: still up %v after the station went", seed, outage)
		}
		m.on = true
		limit := 7 * time.Second
		if outage > limit {
			limit = retryPeriod
		} else if m.probes == probesHostOnly {
			limit = 3 * time.Second
		}
		if m.run(limit); !m.hosted || !m.state.Up {
			t.Fatalf("seed %d: not connected %v after an outage of %v", seed, limit, outage)
		}
	}
}

func TestLinkStaysUpThroughPacketLoss(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 1))
		m := newModel(int(seed % 3))
		m.lose = func() bool { return random.IntN(10) == 0 }
		if m.run(10 * time.Minute); m.downs > 0 || !m.state.Up {
			t.Fatalf("seed %d: went down %d times", seed, m.downs)
		}
	}
}

func TestDownLinkSaysWhy(t *testing.T) {
	m := newModel(probesNever)
	m.on = false
	if m.run(3 * time.Second); m.state.Reason != "the station does not answer" {
		t.Errorf("reason is %q", m.state.Reason)
	}
	m.receive(m.now, message{id: idAck, answers: idConnect, code: 2})
	if !strings.Contains(m.state.Reason, "connected to another host") {
		t.Errorf("reason is %q", m.state.Reason)
	}
}

func TestRequestIsRepeatedUntilAnsweredAndBounded(t *testing.T) {
	var l link
	now := time.Unix(0, 0)
	answered, ignored := l.request(now, idSingleBlock, nil), l.request(now, idSingleBlock, nil)
	l.receive(now, answered.ack(ackDone))
	repeats := map[uint8]int{}
	for range 20 {
		now = now.Add(linkTick)
		for _, m := range l.tick(now) {
			if m.id == idSingleBlock {
				repeats[m.tag]++
			}
		}
	}
	if len(repeats) != 1 || repeats[ignored.tag] != requestTries-1 {
		t.Errorf("repeats by tag are %v", repeats)
	}
	for range 1000 {
		l.request(now, idSingleBlock, nil)
	}
	if len(l.requests) != maxRequests {
		t.Errorf("%d requests are kept", len(l.requests))
	}
}
