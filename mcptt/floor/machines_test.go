package floor

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

var epoch = time.Unix(1000, 0)

// serverOf returns an idle floor with queueing members.
func serverOf(members ...Member) *Server {
	s := NewServer(10 * time.Second)
	for _, member := range members {
		s.Join(member, Terms{Queueing: true})
	}
	return s
}

func claimOf(member Member, priority uint8) Claim {
	return Claim{Member: member, User: string(member), Priority: priority}
}

func TestServerRepeatsIdleTenTimes(t *testing.T) {
	s := serverOf("a", "b")
	s.Request(epoch, claimOf("a", 5))
	s.Flush()
	s.Receive(epoch, Message{Type: Release}, claimOf("a", 5))
	for !s.Deadline().IsZero() {
		s.Tick(s.Deadline())
	}
	idles := slices.DeleteFunc(s.Flush(), func(out Output) bool { return out.To != "b" || out.Type != Idle })
	if len(idles) != 10 || idles[9].Sequence != idles[0].Sequence+9 {
		t.Errorf("got %v", idles)
	}
}

func TestFullQueueRefusesAllButAnEmergency(t *testing.T) {
	s := serverOf("late", "first", "second")
	s.Request(epoch, claimOf("first", EmergencyPriority))
	for i := range maxQueue {
		s.Join(Member(strconv.Itoa(i)), Terms{Queueing: true})
		s.Request(epoch, claimOf(Member(strconv.Itoa(i)), 5))
	}
	s.Flush()
	s.Request(epoch, claimOf("late", 5))
	s.Request(epoch, claimOf("second", EmergencyPriority))
	if out := s.Flush(); len(out) != 2 || out[0].Cause != DenyQueueFull || out[1].Position != 1 {
		t.Errorf("got %v", out)
	}
}

func TestQueuedUserWhoDeclaresGetsTheFloorAtOnce(t *testing.T) {
	s := serverOf("a", "b", "c")
	for _, member := range []Member{"a", "b", "c"} {
		s.Request(epoch, claimOf(member, 5))
	}
	s.Reprioritise(epoch, func(claim Claim) uint8 { return map[Member]uint8{"c": EmergencyPriority}[claim.Member] })
	if holder, _ := s.Holder(); holder.Member != "c" || s.State() != FloorTaken {
		t.Errorf("%s holds the floor in %s", holder.Member, s.State())
	}
}

func TestRepeatedRequestGetsTheTimeLeft(t *testing.T) {
	s := serverOf("a", "b")
	s.Request(epoch, claimOf("a", 5))
	s.Media(epoch, "a")
	s.Flush()
	s.Receive(epoch.Add(3*time.Second), Message{Type: Request, TrackInfo: "path"}, claimOf("a", 5))
	if out := s.Flush(); len(out) != 1 || out[0].Duration != 7*time.Second || out[0].TrackInfo != "path" {
		t.Errorf("got %v", out)
	}
}

func TestParticipantTransitions(t *testing.T) {
	inputs := map[string]Message{
		"granted": {Type: Granted}, "deny": {Type: Deny}, "revoke": {Type: Revoke}, "idle": {Type: Idle},
		"taken": {Type: Taken, User: "other"}, "taken-by-us": {Type: Taken, User: "us"},
		"queued": {Type: QueuePositionInfo, Position: 1}, "not-queued": {Type: QueuePositionInfo, Position: NotQueued},
		"idle-0": {Type: Idle, HasSequence: true}, "idle-65535": {Type: Idle, Sequence: 65535, HasSequence: true},
	}
	for steps, want := range map[string]struct {
		state ParticipantState
		sent  []Type
	}{
		"release":                           {NoPermission, nil},
		"request granted":                   {HasPermission, []Type{Request}},
		"request deny":                      {NoPermission, []Type{Request}},
		"request taken":                     {NoPermission, []Type{Request}},
		"request idle":                      {PendingRequest, []Type{Request}},
		"request tick tick tick":            {NoPermission, []Type{Request, Request, Request}},
		"request queued taken granted":      {HasPermission, []Type{Request}},
		"request queued tick not-queued":    {NoPermission, []Type{Request, QueuePositionRequest}},
		"request queued release granted":    {PendingRelease, []Type{Request, Release}},
		"request granted taken-by-us deny":  {HasPermission, []Type{Request}},
		"request granted revoke taken":      {NoPermission, []Type{Request, Release}},
		"request granted release tick idle": {NoPermission, []Type{Request, Release, Release}},
		"idle-0 request granted idle-65535": {HasPermission, []Type{Request}},
		"idle-65535 request granted idle-0": {NoPermission, []Type{Request}},
	} {
		p, now := NewParticipant(), epoch
		var sent []Type
		for step := range strings.FieldsSeq(steps) {
			var out []Message
			switch step {
			case "request":
				out = p.Request(now, Message{User: "us"})
			case "release":
				out = p.Release(now)
			case "tick":
				now = p.Deadline()
				out = p.Tick(now)
			default:
				out, _ = p.Receive(now, inputs[step])
			}
			for _, message := range out {
				sent = append(sent, message.Type)
			}
		}
		if p.State() != want.state || !slices.Equal(sent, want.sent) {
			t.Errorf("%s: %s after sending %v, want %v", steps, p.State(), sent, want)
		}
	}
}

// network joins participants to a server. It keeps order, and loses a share of the messages.
type network struct {
	t            *testing.T
	seed         uint64
	random       *rand.Rand
	loss         float64
	now          time.Time
	server       *Server
	members      []Member
	participants map[Member]*Participant
}

func (n *network) toServer(from Member, messages []Message) {
	for _, message := range messages {
		if n.random.Float64() >= n.loss {
			n.server.Receive(n.now, message, claimOf(from, message.Priority))
		}
	}
}

func (n *network) exchange() {
	for out := n.server.Flush(); len(out) > 0; out = n.server.Flush() {
		for _, output := range out {
			if n.random.Float64() >= n.loss {
				replies, _ := n.participants[output.To].Receive(n.now, output.Message)
				n.toServer(output.To, replies)
			}
		}
	}
}

func (n *network) tick() {
	n.now = n.now.Add(250 * time.Millisecond)
	n.server.Tick(n.now)
	for _, member := range n.members {
		p := n.participants[member]
		if n.toServer(member, p.Tick(n.now)); p.State() == HasPermission {
			n.server.Media(n.now, member)
		}
	}
	n.exchange()
}

func (n *network) act() {
	member := n.members[n.random.IntN(len(n.members))]
	switch p := n.participants[member]; n.random.IntN(4) {
	case 0:
		priority := []uint8{5, 5, 50, 150, EmergencyPriority}[n.random.IntN(5)]
		n.toServer(member, p.Request(n.now, Message{User: string(member), Priority: priority, Indicator: Queueing}))
	case 1:
		n.toServer(member, p.Release(n.now))
	}
	n.exchange()
	n.tick()
}

func (n *network) check() {
	s := n.server
	holder, taken := s.Holder()
	for _, member := range n.members {
		if n.loss == 0 && n.participants[member].State() == HasPermission && holder.Member != member {
			n.t.Fatalf("seed %d: %s talks while the floor is %q's", n.seed, member, holder.Member)
		}
	}
	queued := map[Member]bool{holder.Member: true}
	for i, claim := range s.queue {
		if !taken || queued[claim.Member] || i > 0 && claim.Priority > s.queue[i-1].Priority {
			n.t.Fatalf("seed %d: queue %v behind %v", n.seed, s.queue, holder)
		}
		if claim.Priority == EmergencyPriority && holder.Priority != EmergencyPriority {
			n.t.Fatalf("seed %d: an emergency waits behind %v", n.seed, holder)
		}
		queued[claim.Member] = true
	}
}

// Without loss only the holder has permission. With it, the machines still come to rest once all have let go.
func TestMachinesUnderRandomHistories(t *testing.T) {
	for seed := range uint64(200) {
		n := &network{
			t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), loss: float64(seed%2) * 0.3, now: epoch,
			server: serverOf(), members: []Member{"a", "b", "c", "d"}, participants: map[Member]*Participant{},
		}
		for _, member := range n.members {
			n.server.Join(member, Terms{Queueing: member != "d"})
			n.participants[member] = NewParticipant()
		}
		for range 200 {
			n.act()
			n.check()
		}
		for range 240 {
			for _, member := range n.members {
				n.toServer(member, n.participants[member].Release(n.now))
			}
			n.tick()
		}
		if n.server.State() != FloorIdle || !n.server.Deadline().IsZero() {
			t.Fatalf("seed %d: the server stays in %s", seed, n.server.State())
		}
		for member, p := range n.participants {
			if p.State() != NoPermission || !p.Deadline().IsZero() {
				t.Fatalf("seed %d: %s stays in %s", seed, member, p.State())
			}
		}
	}
}
