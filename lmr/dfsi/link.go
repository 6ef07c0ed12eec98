package dfsi

import (
	"fmt"
	"slices"
	"time"

	"crosspatch/lmr"
)

const (
	linkTick     = 250 * time.Millisecond
	retryPeriod  = 500 * time.Millisecond
	requestTries = 3
	maxRequests  = 64

	// Heartbeats alone would take 10 s or more to show that a station has gone. So one that answers "report
	// selections" is asked every second.
	probePeriod  = time.Second
	probeOverdue = 2500 * time.Millisecond
	probeLost    = 5 * time.Second
	// beatGrace is added to the heartbeat period before a beat counts as missed.
	beatGrace = time.Second
)

// link is the state of the control service. It does no I/O: its methods return the messages to send.
type link struct {
	heartbeat time.Duration
	connect   []byte // the data of our connect message

	state     lmr.Link
	voicePort uint16
	// connects counts the connects that the station has accepted.
	connects int

	tag      uint8
	requests []request
	// doubted means that the station may have forgotten us. The link stays up while we connect again.
	doubted bool

	unanswered    int // connects since the last answer
	probes        int // since the last connect
	answersProbes bool
	heard, beaten time.Time // the last sign of life, and the last sign of being connected
	nextConnect   time.Time
	nextBeat      time.Time
	nextProbe     time.Time
}

type request struct {
	message message
	tries   int
	due     time.Time
}

func (l *link) tagged(id messageID, data []byte) message {
	l.tag++
	return message{id: id, tag: l.tag, data: data}
}

// tick is called every linkTick.
func (l *link) tick(now time.Time) (out []message) {
	// A tick that comes a little early must not put things off by a whole tick.
	soon := now.Add(linkTick / 2)
	if l.state.Up {
		l.supervise(now)
	}
	if (!l.state.Up || l.doubted) && soon.After(l.nextConnect) {
		if l.unanswered++; l.unanswered > requestTries && !l.state.Up {
			l.state.Reason = "the station does not answer"
		}
		l.nextConnect = now.Add(retryPeriod)
		out = append(out, l.tagged(idConnect, l.connect))
	}
	if l.state.Up && soon.After(l.nextBeat) {
		l.nextBeat = now.Add(l.heartbeat)
		out = append(out, message{id: idHeartbeat})
	}
	if l.state.Up && soon.After(l.nextProbe) && (l.answersProbes || l.probes < requestTries) {
		l.probes++
		l.nextProbe = now.Add(probePeriod)
		out = append(out, l.tagged(idReport, nil))
	}
	for i := range l.requests {
		if r := &l.requests[i]; soon.After(r.due) {
			r.tries, r.due = r.tries+1, now.Add(retryPeriod)
			out = append(out, r.message)
		}
	}
	l.requests = slices.DeleteFunc(l.requests, func(r request) bool { return r.tries >= requestTries })
	return out
}

func (l *link) supervise(now time.Time) {
	quiet, unbeaten := now.Sub(l.heard), now.Sub(l.beaten)
	switch {
	case l.answersProbes && quiet > probeLost:
		l.drop("the station does not answer")
	case unbeaten > 2*l.heartbeat+beatGrace:
		l.drop("the station's heartbeats stopped")
	case l.answersProbes && quiet > probeOverdue, unbeaten > l.heartbeat+beatGrace:
		l.doubted = true
	}
}

func (l *link) drop(reason string) {
	l.state, l.unanswered = lmr.Link{Reason: reason}, 0
}

// alive notes something that a station sends only to its host: a heartbeat or voice.
func (l *link) alive(now time.Time) { l.heard, l.beaten = now, now }

// request returns the first copy of a message that is repeated until it is answered. When too many are
// outstanding the oldest is given up.
func (l *link) request(now time.Time, id messageID, data []byte) message {
	m := l.tagged(id, data)
	l.requests = append(l.requests[max(0, len(l.requests)+1-maxRequests):], request{m, 1, now.Add(retryPeriod)})
	return m
}

// receive takes a message from the station.
func (l *link) receive(now time.Time, m message) []message {
	switch m.id {
	case idHeartbeat:
		l.alive(now)
		return nil
	case idAck:
		l.acknowledged(now, m)
		return nil
	case idSingleBlock:
		return []message{m.ack(ackDone)}
	case idDisconnect:
		l.drop("the station disconnected")
		return []message{m.ack(ackDone)}
	case idMaker:
		return []message{m.ack(ackNoMaker)}
	}
	return []message{m.ack(ackUnsupported)}
}

func (l *link) acknowledged(now time.Time, m message) {
	switch {
	case m.answers == idConnect:
		// Any tag will do: all our connects say the same.
		l.connectAnswered(now, m)
	case m.answers == idReport && m.code == ackDone:
		l.heard, l.answersProbes = now, true
	case m.answers == idReport:
		l.doubted = l.doubted || l.answersProbes
	default:
		l.requests = slices.DeleteFunc(l.requests, func(r request) bool {
			return r.message.id == m.answers && r.message.tag == m.tag
		})
	}
}

func (l *link) connectAnswered(now time.Time, m message) {
	l.unanswered = 0
	switch {
	case m.code == ackDone && m.voicePort() != 0:
		if !l.state.Up {
			l.nextBeat, l.answersProbes = now.Add(l.heartbeat), false
		}
		l.state, l.voicePort = lmr.Link{Up: true}, m.voicePort()
		l.doubted, l.probes = false, 0
		l.connects++
		l.alive(now)
	case l.state.Up:
		// A station may refuse a second connect from the host that it has. The timers decide.
		l.doubted = false
	case m.code == ackDone:
		l.state.Reason = "the station's answer names no voice port"
	default:
		l.state.Reason = fmt.Sprintf("the station's answer to connect is %q", m.code)
	}
}
