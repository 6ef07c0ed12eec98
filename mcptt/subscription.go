package mcptt

// renewSubscription accepts a peer's SUBSCRIBE within its dialog, and repeats the state as RFC 6665 4.2.1.2 asks.
// After an Expires of zero the user agent makes that NOTIFY the last.
func (a *Agent) renewSubscription(w *waitingRequest) {
	a.answer(w, Reply{Status: statusOK})
	d := w.dialog
	if d.notified == nil {
		return
	}
	request := &sentRequest{
		command: Send{Method: Notify, Dialog: d.id, Content: *d.notified}, peer: d.peer, dialog: d,
		done: func(bool) {},
	}
	a.transmit(a.compose(request), request)
}

// nextNotification keeps a NOTIFY's content for renewals. It makes a conference's version rise with each NOTIFY,
// also where the Agent has sent some of its own in between (RFC 4575 5.2).
func (d *dialog) nextNotification(content Content) Content {
	if content.Conference != nil && d.notified != nil && d.notified.Conference != nil {
		conference := *content.Conference
		conference.Version = max(conference.Version, d.notified.Conference.Version+1)
		content.Conference = &conference
	}
	d.notified = &content
	return content
}
