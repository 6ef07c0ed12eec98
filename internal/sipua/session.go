package sipua

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"
)

// session is a call's session timer (RFC 4028), and the SDP with which it is refreshed.
type session struct {
	// interval is zero while there is no timer. floor is the largest Min-SE heard.
	interval, floor time.Duration
	weRefresh       bool
	ours, theirs    []byte
}

func (h Headers) seconds(name string) (time.Duration, bool) {
	number, ok := h.Number(name)
	return time.Duration(number) * time.Second, ok
}

func inSeconds(d time.Duration) string {
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}

func supportsTimer(m *Message) bool {
	return m.Headers.Lists("Supported", "timer") || m.Headers.Lists("Require", "timer")
}

func refresherOf(m *Message) string {
	refresher, _ := Param(m.Headers.Get("Session-Expires"), "refresher")
	return strings.ToLower(refresher)
}

// note keeps the SDP of messages that were accepted. Either may be nil.
func (s *session) note(ours, theirs *Message) {
	if ours != nil && ours.Part(SDP) != nil {
		s.ours = ours.Part(SDP)
	}
	if theirs != nil && theirs.Part(SDP) != nil {
		s.theirs = theirs.Part(SDP)
	}
}

// raise takes a 422, and reports whether asking again can help.
func (s *session) raise(response *Message) bool {
	floor, _ := response.Headers.seconds("Min-SE")
	if floor <= s.interval {
		return false
	}
	s.interval, s.floor = floor, floor
	return true
}

// offerSession adds the timer to an INVITE of ours.
func (ua *UA) offerSession(d *dialog, request *Message) {
	s := &d.session
	if s.interval == 0 {
		return
	}
	if !supportsTimer(request) {
		request.Headers.Add("Supported", "timer")
	}
	value := inSeconds(s.interval)
	if d.confirmed && s.weRefresh {
		value += ";refresher=uac"
	} else if d.confirmed {
		value += ";refresher=uas"
	}
	request.Headers = append(request.Headers.without("Session-Expires"), Header{"Session-Expires", value})
	if s.floor > 0 {
		request.Headers.addMissing("Min-SE", inSeconds(s.floor))
	}
}

// sessionAccepted takes the 2xx to an INVITE of ours. If the peer has no timer we keep ours, to notice its death.
func (ua *UA) sessionAccepted(d *dialog, request, response *Message) {
	s := &d.session
	s.note(request, response)
	s.weRefresh = refresherOf(response) != "uas"
	if interval, ok := response.Headers.seconds("Session-Expires"); ok {
		s.interval = max(interval, ua.options.MinSE)
	} else {
		s.interval = max(ua.options.SessionExpires, s.floor)
	}
	ua.runSession(d)
}

// answerSession adds the timer to our 2xx to an INVITE or UPDATE.
func (ua *UA) answerSession(d *dialog, request, response *Message) {
	s := &d.session
	s.note(response, request)
	floor, _ := request.Headers.seconds("Min-SE")
	s.floor = max(s.floor, floor)
	interval, asked := request.Headers.seconds("Session-Expires")
	if !asked {
		interval = ua.options.SessionExpires
	}
	s.interval = 0
	if asked || interval > 0 {
		s.interval = max(interval, s.floor, ua.options.MinSE)
		s.weRefresh = !asked || !supportsTimer(request) || refresherOf(request) == "uas"
		refresher := ";refresher=uac"
		if s.weRefresh {
			refresher = ";refresher=uas"
		}
		response.Headers = response.Headers.without("Session-Expires")
		response.Headers.Add("Session-Expires", inSeconds(s.interval)+refresher)
		if supportsTimer(request) && !response.Headers.Lists("Require", "timer") {
			response.Headers.Add("Require", "timer")
		}
	}
	ua.runSession(d)
}

func (ua *UA) runSession(d *dialog) {
	if d.ending {
		return
	}
	d.refresh.Stop()
	d.expiry.Stop()
	switch interval := d.session.interval; {
	case interval == 0:
	case d.session.weRefresh:
		d.refresh = ua.After(interval/2, func() { ua.refreshSession(d) })
	default:
		d.expiry = ua.After(interval-min(32*time.Second, interval/3), func() {
			ua.lose(d, "the peer did not refresh the session", true)
		})
	}
}

func (ua *UA) refreshSession(d *dialog) {
	// A re-INVITE under way refreshes too, and one queued behind it would bring back the old SDP.
	if d.current != nil || len(d.queue) > 0 || d.isInvited() || d.unacked != nil {
		d.refresh = ua.After(2*ua.options.T1, func() { ua.refreshSession(d) })
		return
	}
	var request Message
	if ua.options.Refresh != nil {
		request = ua.options.Refresh(d.ID)
	} else if d.session.ours != nil {
		request.SetParts(Part{Type: SDP, Body: d.session.ours})
	}
	request.Method = "INVITE"
	ua.enqueue(d, &outgoing{Send: Send{Message: request}, done: func(response *Message) {
		if response.Status < 300 {
			ua.emit(Refreshed{Dialog: d.ID, Message: response})
		} else if !d.gone {
			// Even a refusal shows that the peer still has the call.
			ua.runSession(d)
		}
	}})
}

// answerUpdate accepts an UPDATE that refreshes the session or the target. A change of media needs a re-INVITE.
func (ua *UA) answerUpdate(d *dialog, tx *serverTx) {
	response := Message{Status: 200}
	if offer := tx.request.Part(SDP); offer != nil {
		if !slices.Equal(mediaLines(offer), mediaLines(d.session.theirs)) || d.session.ours == nil {
			ua.respond(tx, Message{Status: 488})
			return
		}
		response.SetParts(Part{Type: SDP, Body: d.session.ours})
	}
	ua.addContact(&response, &d.Dialog, Contact{}, tx.to)
	if d.confirmed {
		d.refreshTarget(tx.request)
		ua.answerSession(d, tx.request, &response)
		ua.save(d)
	}
	ua.respond(tx, response)
}

// mediaLines returns the lines of an SDP that say where media goes.
func mediaLines(sdp []byte) []string {
	var lines []string
	for line := range bytes.Lines(sdp) {
		if bytes.HasPrefix(line, []byte("m=")) || bytes.HasPrefix(line, []byte("c=")) {
			lines = append(lines, string(bytes.TrimSpace(line)))
		}
	}
	return lines
}
