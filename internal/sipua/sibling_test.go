package sipua

import (
	"sync"
	"testing"
	"time"
)

// family is UAs that share one service, and the test's word on who serves it.
type family struct {
	mutex   sync.Mutex
	members map[string]*agent
	owner   string
	// relayed gets the name of the sibling that each packet is for.
	relayed chan string
}

type familyMember struct {
	*family
	name string
}

func newFamily(t *testing.T, names ...string) *family {
	f := &family{members: map[string]*agent{}, relayed: make(chan string, 4096)}
	for _, name := range names {
		f.members[name] = newAgent(t, func(o *Options) { o.Siblings = familyMember{f, name} })
	}
	return f
}

func (f *family) setOwner(name string) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.owner = name
}

func (m familyMember) Route(*Message, bool) func() (string, bool) {
	return func() (string, bool) {
		m.mutex.Lock()
		defer m.mutex.Unlock()
		if m.owner == m.name {
			return "", true
		}
		return m.owner, m.owner != ""
	}
}

func (m familyMember) Relay(sibling string, packet []byte) {
	if to := m.members[sibling]; to != nil {
		to.Relayed(m.name, packet)
	}
	m.relayed <- sibling
}

func TestASiblingServesTheCallAndTheDialogGoesStraightThere(t *testing.T) {
	for _, transport := range []Transport{UDP, TCP} {
		f, peer := newFamily(t, "door", "owner"), newAgent(t)
		door, owner := f.members["door"], f.members["owner"]
		f.setOwner("owner")
		peer.invite(door.address(transport))
		request := owner.wantRequest("INVITE")
		equal(t, "the peer", request.Peer, peer.address(transport))
		owner.accept(request)
		_, _, port := SplitURI(URIOf(peer.wantResponse("invite", 200).Headers.Get("Contact")))
		equal(t, "the Contact's port", port, owner.address(transport).Port)
		next[Acked](owner)
		door.Close()
		peer.End("call")
		next[Ended](owner)
		equal(t, "the door's events", len(door.events), 0)
	}
}

func TestARequestOnTCPOutlivesItsOwner(t *testing.T) {
	for _, heir := range []string{"door", "heir"} {
		f, peer := newFamily(t, "door", "heir"), newAgent(t)
		f.setOwner("dead")
		peer.Send(Send{ID: "alert", To: []Address{f.members["door"].address(TCP)}, Message: first("MESSAGE")})
		equal(t, "the first try", <-f.relayed, "dead")
		f.setOwner(heir)
		request := f.members[heir].wantRequest("MESSAGE")
		f.members[heir].Reply(Reply{ID: request.ID, Message: Message{Status: 200}})
		peer.wantResponse("alert", 200)
	}
}

func TestACancelFollowsItsInviteToTheSibling(t *testing.T) {
	f, peer := newFamily(t, "door", "owner"), newAgent(t)
	f.setOwner("owner")
	peer.invite(f.members["door"].address(UDP))
	owner := f.members["owner"]
	owner.Reply(Reply{ID: owner.wantRequest("INVITE").ID, Message: Message{Status: 180}})
	peer.wantResponse("invite", 180)
	peer.End("call")
	equal(t, "the reason", next[Ended](owner).Reason, "the peer cancelled")
}

func TestARequestThatNobodyServesIsRefused(t *testing.T) {
	door := newAgent(t, func(o *Options) { o.Siblings, o.T1 = familyMember{&family{}, "door"}, 10*time.Millisecond })
	peer := newAgent(t)
	peer.Send(Send{ID: "alert", To: []Address{door.address(TCP)}, Message: first("MESSAGE")})
	equal(t, "Retry-After", peer.wantResponse("alert", 503).Headers.Get("Retry-After"), "1")
}
