package iwf

import (
	"slices"
	"strconv"
	"time"

	"crosspatch/mcptt"
	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
)

// SIP status codes.
const (
	statusRinging     = 180
	statusOK          = 200
	statusBadRequest  = 400
	statusForbidden   = 403
	statusNotFound    = 404
	statusTimeout     = 408
	statusTooBrief    = 423
	statusUnavailable = 480
	statusNoDialog    = 481
	statusBusy        = 486
	statusTerminated  = 487
	statusBadEvent    = 489
	statusPending     = 491
	statusServerError = 500
	statusAllBusy     = 600
	statusDecline     = 603
	statusNowhere     = 604
)

// MCPTT warning codes, TS 24.379 table 4.4.2-2.
const (
	warnNotAllowed      mcptt.Warning = 100
	warnNoFocus         mcptt.Warning = 104
	warnNoPrivateCalls  mcptt.Warning = 107
	warnDeclined        mcptt.Warning = 110
	warnRequiredMissing mcptt.Warning = 112
	warnNoGroup         mcptt.Warning = 113
	warnDisabled        mcptt.Warning = 115
	warnNotMember       mcptt.Warning = 116
	warnPrearranged     mcptt.Warning = 117
	warnChat            mcptt.Warning = 118
	warnMayNotStart     mcptt.Warning = 119
	warnNotAffiliated   mcptt.Warning = 120
	warnMayNotJoin      mcptt.Warning = 121
	warnFull            mcptt.Warning = 122
	warnInProgress      mcptt.Warning = 123
	warnCalleeBarred    mcptt.Warning = 127
	warnNoCalledParty   mcptt.Warning = 145
	warnInfoPending     mcptt.Warning = 149
	warnInvalidBody     mcptt.Warning = 150
)

// overloadRetryAfter is what a caller refused for overload is asked to wait.
const overloadRetryAfter = 5 * time.Second

func succeeded(status int) bool { return status/100 == 2 }

// worthRetrying reports whether a failure says nothing against the request itself.
func worthRetrying(response mcptt.Response) bool {
	transient := []int{statusTimeout, statusUnavailable, statusNoDialog, statusBusy, statusTerminated, statusPending}
	return response.Status/100 == 5 || slices.Contains(transient, response.Status)
}

func describe(response mcptt.Response) string {
	text := "status " + strconv.Itoa(response.Status)
	if response.Warning != 0 {
		text += ", warning " + strconv.Itoa(int(response.Warning))
	}
	return text
}

// verdict is the answer of a procedure.
type verdict struct {
	status  int
	warning mcptt.Warning
	info    mcptt.Info
	// later is the INFO that follows warning 149, or the receipt that follows a MESSAGE.
	later mcptt.Info
}

var accepted = verdict{status: statusOK}

func refusal(status int, warning mcptt.Warning) verdict {
	return verdict{status: status, warning: warning}
}

func forbidden(info mcptt.Info) verdict { return verdict{status: statusForbidden, info: info} }

func (v verdict) ok() bool { return succeeded(v.status) }

func (v verdict) content() mcptt.Content {
	content := mcptt.Content{Warning: v.warning, Info: v.info}
	if v.status == statusServerError {
		content.RetryAfter = overloadRetryAfter
	}
	return content
}

// dialog routes the events of one SIP dialog to its owner, whose task is then settled.
type dialog struct {
	id      mcptt.DialogID
	task    *task
	request func(mcptt.Request)
	ended   func(lost bool)
	// media is nil for a subscription.
	media legMedia
	// infoAfterAck holds the INFO owed for each INVITE that was answered with warning 149.
	infoAfterAck map[mcptt.RequestID]mcptt.Send
	// informing is called as such an INFO leaves, and returns what takes its responses. It may be nil.
	informing func(mcptt.Info) func(mcptt.Response)
	// pending lists our unanswered requests, which an End leaves without a response.
	pending []mcptt.RequestID
}

// legMedia takes the media plane's events of a call leg.
type legMedia interface {
	floorMessage(floor.Message)
	activity()
	drained(voice.SpurtID)
}

// open registers a dialog, under a new name if it has none.
func (c *Core) open(d *dialog) *dialog {
	if d.id == "" {
		d.id = mcptt.DialogID(c.newName("d"))
	}
	c.dialogs[d.id] = d
	return d
}

// hangUp ends a dialog, if it still stands.
func (c *Core) hangUp(d *dialog) {
	if c.dialogs[d.id] == d {
		c.emit(ToPeer{Command: mcptt.End{Dialog: d.id}})
		c.forget(d)
	}
}

// forget drops a dialog. Its unanswered requests fail, so that nothing waits for them.
func (c *Core) forget(d *dialog) {
	delete(c.dialogs, d.id)
	for _, id := range d.pending {
		c.answered(mcptt.Response{ID: id, Status: statusTerminated})
	}
}

// send sends a request. Its responses go to then, which may be nil, and the task is settled after each.
func (c *Core) send(t *task, request mcptt.Send, then func(mcptt.Response)) {
	c.sendWhen(false, t, request, then)
}

// sendWhen is send for a request that may have to wait for the disk. A cancel always does.
func (c *Core) sendWhen(saved bool, t *task, request mcptt.Send, then func(mcptt.Response)) {
	request.ID = mcptt.RequestID(c.newName("r"))
	// A cancel waits for the disk, or a crash would bring back as delivered what the other side has ended.
	c.emit(ToPeer{Command: request, AfterSave: saved || cancels(request.Info)})
	if then == nil {
		return
	}
	d := c.dialogs[request.Dialog]
	if d != nil {
		d.pending = append(d.pending, request.ID)
	}
	c.requests[request.ID] = func(response mcptt.Response) {
		if d != nil && response.Status >= statusOK {
			d.pending = without(d.pending, request.ID)
		}
		then(response)
		t.touch()
	}
}

func cancels(info mcptt.Info) bool {
	return info.Emergency == mcptt.False || info.Emergency == mcptt.Absent && info.Alert == mcptt.False
}

// final passes on only the final response.
func final(then func(mcptt.Response)) func(mcptt.Response) {
	return func(response mcptt.Response) {
		if response.Status >= statusOK {
			then(response)
		}
	}
}

func (c *Core) answered(response mcptt.Response) {
	then := c.requests[response.ID]
	if then == nil {
		return
	}
	if response.Status >= statusOK {
		delete(c.requests, response.ID)
	}
	then(response)
}

// reply answers a request. A success that confirms anything to do with an emergency waits for the disk.
func (c *Core) reply(request mcptt.Request, call string, status int, content mcptt.Content) {
	info := request.Info
	confirms := request.Method == mcptt.Publish ||
		info.Emergency != mcptt.Absent || info.Alert != mcptt.Absent || info.ImminentPeril != mcptt.Absent
	c.emit(ToPeer{
		Command:   mcptt.Reply{ID: request.ID, Status: status, Call: call, Content: content},
		AfterSave: confirms && succeeded(status),
	})
}

// refuse answers a request with a failure, and says so.
func (c *Core) refuse(request mcptt.Request, group string, answer verdict) {
	c.reply(request, "", answer.status, answer.content())
	detail := string(request.Method) + ": " + describe(mcptt.Response{Status: answer.status, Content: answer.content()})
	kind := RequestRefused
	switch {
	case request.Info.Emergency == mcptt.True:
		kind = EmergencyRefused
	case request.Info.Alert == mcptt.True:
		kind = AlertRefused
	}
	c.emit(Note{Kind: kind, Group: group, User: request.Info.CallingUser, Detail: detail})
}

// oweInfo arranges 6.3.3.1.18: the INFO goes once the 200 with warning 149 has been acknowledged.
func (d *dialog) oweInfo(request mcptt.Request, call string, answer verdict) {
	if answer.warning != warnInfoPending {
		return
	}
	if d.infoAfterAck == nil {
		d.infoAfterAck = map[mcptt.RequestID]mcptt.Send{}
	}
	d.infoAfterAck[request.ID] = mcptt.Send{
		Method: mcptt.InfoNote, Dialog: d.id, Call: call, Content: mcptt.Content{Info: answer.later},
	}
}

// acked sends the INFO that was owed for an INVITE, if one was.
func (c *Core) acked(d *dialog, invite mcptt.RequestID) {
	info, owed := d.infoAfterAck[invite]
	if !owed {
		return
	}
	delete(d.infoAfterAck, invite)
	var then func(mcptt.Response)
	if d.informing != nil {
		then = d.informing(info.Info)
	}
	c.send(d.task, info, then)
}
