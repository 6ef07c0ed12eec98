// TS 29.379 6.6.1: telling requests apart.

package iwf

import (
	"cmp"
	"slices"

	"crosspatch/mcptt"
)

func (c *Core) fromPeer(event mcptt.Event) {
	switch event := event.(type) {
	case mcptt.Request:
		c.request(event)
	case mcptt.Response:
		c.answered(event)
	case mcptt.Acked:
		if d := c.dialogs[event.Dialog]; d != nil {
			c.acked(d, event.ID)
		}
	case mcptt.Ended:
		if d := c.dialogs[event.Dialog]; d != nil {
			delete(c.dialogs, d.id)
			d.ended(event.Lost)
			c.forget(d)
			d.task.touch()
		}
	case mcptt.FloorMessage:
		if d := c.dialogs[event.Dialog]; d != nil && d.media != nil {
			d.media.floorMessage(event.Message)
			d.task.touch()
		}
	case mcptt.PeerState:
		c.peerState(event)
	}
}

func (c *Core) peerState(event mcptt.PeerState) {
	returned := event.Up && c.peersDown[event.Peer]
	c.peersDown[event.Peer] = !event.Up
	if !returned {
		return
	}
	for _, g := range inOrder(c.groups) {
		g.role.peerReturned(event.Peer)
	}
}

func (c *Core) request(request mcptt.Request) {
	if request.InDialog {
		c.requestInDialog(request)
		return
	}
	if !awaitsReply(request) {
		return
	}
	switch g := c.groupOf(request); {
	case g != nil && g.settings.Home != "" && !slices.Contains(request.Peers, g.settings.Home):
		c.refuse(request, g.name, refusal(statusForbidden, warnNotAllowed))
	case g != nil:
		g.role.request(request)
		g.touch()
	case request.Method == mcptt.Invite && request.Info.SessionType == mcptt.Private:
		c.privateInvite(request)
	case request.Method == mcptt.Publish:
		c.refuse(request, "", refusal(statusForbidden, warnNoGroup))
	case request.Info == mcptt.Info{} && request.Method == mcptt.Message:
		c.refuse(request, "", refusal(statusBadRequest, 0))
	default:
		c.refuse(request, "", refusal(statusNotFound, warnNoGroup))
	}
}

func (c *Core) requestInDialog(request mcptt.Request) {
	d := c.dialogs[request.Dialog]
	switch {
	case d != nil && d.request != nil:
		d.request(request)
		d.task.touch()
	case awaitsReply(request):
		c.reply(request, "", statusNoDialog, mcptt.Content{})
	}
}

func awaitsReply(request mcptt.Request) bool {
	return request.Method != mcptt.InfoNote && request.Method != mcptt.Notify
}

// GroupCandidates returns, in order, the places where a sender may have put the ID of a request's group.
func GroupCandidates(request mcptt.Request) []string {
	ids := append([]string{request.Info.CallingGroup, request.Info.RequestURI}, request.Targets...)
	if request.Presence != nil {
		ids = append(ids, request.Presence.Group)
	}
	return ids
}

// groupOf finds the group that a request is about.
func (c *Core) groupOf(request mcptt.Request) *group {
	for _, id := range GroupCandidates(request) {
		if g := c.groupsByID[id]; g != nil {
			return g
		}
	}
	if request.Session != "" {
		for _, v := range c.calls {
			if v.call == request.Session {
				return c.groups[v.name]
			}
		}
	}
	if request.Method == mcptt.Message && request.Info.CallingGroup == "" {
		return c.groupOfReceipt(request.Info)
	}
	return nil
}

// groupOfReceipt places a receipt that names only the radio that it is for.
func (c *Core) groupOfReceipt(info mcptt.Info) *group {
	if cmp.Or(info.AlertReceived, info.EmergencyReceived) == mcptt.Absent {
		return nil
	}
	for _, g := range inOrder(c.troubled) {
		if role, ok := g.role.(*participating); ok && role.addressee(info) != nil {
			return g
		}
	}
	return nil
}
