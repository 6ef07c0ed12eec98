// TS 24.379 12.1.3: emergency alerts and their cancel at the controlling function.

package iwf

import "crosspatch/mcptt"

func (g *controlling) receiveMessage(request mcptt.Request) {
	r, answer := g.identify(request)
	info := request.Info
	switch {
	case !request.ServiceTag:
		answer = refusal(statusForbidden, 0)
	case !answer.ok():
	case info.Alert == mcptt.True:
		answer = g.alert(r)
	case info.Alert == mcptt.False, info.Emergency == mcptt.False:
		answer = g.cancelByMessage(r)
	case info.ImminentPeril == mcptt.False:
		answer = g.cancelPeril(r)
	default:
		answer = refusal(statusForbidden, warnInvalidBody)
	}
	if !answer.ok() {
		g.core.refuse(request, g.name, answer)
		return
	}
	g.core.reply(request, g.callID(), statusOK, mcptt.Content{})
	if answer.later != (mcptt.Info{}) {
		g.sendReceipt(r, answer.later)
	}
	if info.Alert == mcptt.True {
		r.via.affiliateImplicitly(r)
	}
}

// sendReceipt is 6.3.3.1.20. It follows the 200, and so it too waits for the disk.
func (g *controlling) sendReceipt(r petition, info mcptt.Info) {
	info.RequestURI, info.CallingGroup, info.ClientID = r.from.id, g.settings.ID, r.info.ClientID
	id := mcptt.RequestID(g.core.newName("r"))
	g.core.requests[id] = r.via.mention(info)
	g.core.emit(ToPeer{AfterSave: true, Command: mcptt.Send{
		ID: id, Method: mcptt.Message, Peer: r.via.peer, To: mcptt.Participating,
		Call: g.callID(), Content: mcptt.Content{Info: info},
	}})
}

// alert is 12.1.3.1. A further MESSAGE with a new position updates the one open alert.
func (g *controlling) alert(r petition) verdict {
	if !g.authorised(r.from, MayAlert) {
		return forbidden(mcptt.Info{Alert: mcptt.False})
	}
	if g.alerts[r.from.id] == nil && !hasRoom(g.alerts, r.from) {
		return refusal(statusServerError, 0) // a 200 would say that help is on the way
	}
	if g.openAlert(r.from, fixOf(r.location, g.core.now), r.reason) {
		g.notifyMembers(r, notice{about: r.from}.withAlert(r))
		g.stateChanged()
	}
	return verdict{status: statusOK, later: mcptt.Info{Alert: mcptt.True, AlertReceived: mcptt.True}}
}

// cancelByMessage is 12.1.3.2, and 12.1.3.3 where the MESSAGE cancels only the emergency.
func (g *controlling) cancelByMessage(r petition) verdict {
	outcome := cancelNothing
	if r.info.Emergency == mcptt.False {
		outcome = g.judgeCancel(r.from)
	}
	emergencyRefused := outcome == cancelUnauthorised || outcome == cancelContested
	cancelsAlert := r.info.Alert == mcptt.False
	alertAuthorised := cancelsAlert && mayCancelAlert(r)

	var body mcptt.Info
	switch {
	case emergencyRefused, outcome == cancelLeaves:
		body.Emergency = mcptt.True
	case r.info.Emergency == mcptt.False:
		body.Emergency = mcptt.False
	}
	if cancelsAlert {
		body.Alert = mcptt.FlagOf(!alertAuthorised)
	}
	if !alertAuthorised && (emergencyRefused || cancelsAlert && outcome == cancelNothing) { // 1 a)
		if !emergencyRefused {
			body.Emergency = mcptt.Absent
		}
		return forbidden(body)
	}

	alertClosed := alertAuthorised && g.closeAlert(r.alertOwner(), r.from.signature()) // 2 a), b)
	// A member may still show an alert that we no longer hold, so the cancel of one is passed on regardless.
	alertClosed = alertClosed || alertAuthorised && g.members[r.alertOwner()] != nil
	switch outcome {
	case cancelEnds: // 1 b), 2 d)
		g.endEmergency(r, alertClosed)
	case cancelLeaves:
		g.leaveEmergency(r.from.id, r.from.signature())
		body.OutstandingEmergency = mcptt.True // 2 j) ii)
	}
	if alertClosed && outcome != cancelEnds { // 2 c) tells each affiliated member, the sender too
		everyone := r
		everyone.via = nil
		g.notifyMembers(everyone, notice{about: r.from}.withAlertCancel(r))
	}
	g.stateChanged()
	if cancelsAlert {
		body.AlertReceived = mcptt.True
	} else {
		body.EmergencyReceived = mcptt.True
	}
	return verdict{status: statusOK, later: body}
}
