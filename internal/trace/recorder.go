// Package trace keeps the gateway's recent signalling in memory, and gives one call's share of it as the steps of a
// ladder diagram or as a capture file.
//
// Recording is on the path of floor grants, so it only copies a message into a ring. Which call a message belongs to
// is worked out when somebody asks.
package trace

import (
	"bytes"
	"container/list"
	"slices"
	"strings"
	"sync"
	"time"

	"crosspatch/internal/store"
	"crosspatch/iwf"
	"crosspatch/tap"
)

// Past any of these limits, the oldest is forgotten.
const (
	maxRecords = 1 << 14
	maxOctets  = 8 << 20
	maxCalls   = 1000
)

// maxData is the most that is kept of one message. It fits a UDP datagram.
const maxData = 65_000

// Call sums up one call, or an alert or test transmission outside any call.
type Call struct {
	ID string `json:"id"`
	// Group is empty for a private call.
	Group string `json:"group"`
	// User and Name say who began it.
	User    string    `json:"user"`
	Name    string    `json:"name"`
	Started time.Time `json:"started"`
	Updated time.Time `json:"updated"`
	Active  bool      `json:"active"`
	// Emergency is true if an emergency, an alert or an imminent peril had a part in it.
	Emergency bool `json:"emergency"`
	// Outcome is empty until a call ends.
	Outcome string `json:"outcome"`
}

// record is a packet or, if note is set, a note of the core. It never changes once it is in the ring.
type record struct {
	tap.Packet
	note *store.Entry
}

// indexed is a call with the numbers of its first and last notes.
type indexed struct {
	Call
	first, last uint64
}

// Recorder is the memory of recent calls. Its zero value is ready, and any goroutine may use it.
type Recorder struct {
	mutex sync.Mutex
	// ring holds the records numbered from oldest up to next.
	ring         [maxRecords]*record
	oldest, next uint64
	octets       int
	// recent holds each *indexed, the one with the newest note first.
	recent list.List
	calls  map[string]*list.Element
}

// Packet records a message. It is a tap.Func.
func (r *Recorder) Packet(packet tap.Packet) {
	// Probes would push the calls out of a quiet gateway's memory.
	if packet.Protocol == protocolSIP && sipMethod(packet.Data) == "OPTIONS" {
		return
	}
	packet.Data = bytes.Clone(packet.Data[:min(len(packet.Data), maxData)])
	kept := &record{Packet: packet}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.add(kept)
}

// Note records a note of the core, if it is about a call.
func (r *Recorder) Note(entry store.Entry) {
	if entry.Call == "" || entry.Kind == string(iwf.AffiliationChanged) {
		return
	}
	kept := &record{Packet: tap.Packet{Time: entry.Time, Call: entry.Call}, note: new(entry)}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	call := r.index(entry)
	call.Updated, call.last = entry.Time, r.next
	if call.User == "" {
		call.User, call.Name = entry.User, entry.Name
	}
	switch topic, _, _ := strings.Cut(entry.Kind, "-"); {
	case entry.Kind == string(iwf.CallStarted):
		call.Active = true
	case entry.Kind == string(iwf.CallEnded):
		call.Active, call.Outcome = false, entry.Detail
	case topic == "emergency", topic == "alert", topic == "peril":
		call.Emergency = true
	}
	r.add(kept)
}

// Calls returns the calls that are remembered, newest first.
func (r *Recorder) Calls() []Call {
	calls := make([]Call, 0, maxCalls)
	r.mutex.Lock()
	for element := r.recent.Front(); element != nil; element = element.Next() {
		if call := element.Value.(*indexed); call.last >= r.oldest {
			calls = append(calls, call.Call)
		}
	}
	r.mutex.Unlock()
	slices.SortStableFunc(calls, func(a, b Call) int { return b.Started.Compare(a.Started) })
	return calls
}

func (r *Recorder) index(entry store.Entry) *indexed {
	if element := r.calls[entry.Call]; element != nil {
		r.recent.MoveToFront(element)
		return element.Value.(*indexed)
	}
	if r.calls == nil {
		r.calls = map[string]*list.Element{}
	}
	if len(r.calls) == maxCalls {
		delete(r.calls, r.recent.Remove(r.recent.Back()).(*indexed).ID)
	}
	call := &indexed{Call: Call{ID: entry.Call, Group: entry.Group, Started: entry.Time}, first: r.next}
	r.calls[call.ID] = r.recent.PushFront(call)
	return call
}

func (r *Recorder) add(kept *record) {
	r.octets += kept.size()
	for r.next-r.oldest == maxRecords || r.octets > maxOctets && r.oldest < r.next {
		slot := &r.ring[r.oldest%maxRecords]
		r.octets -= (*slot).size()
		*slot = nil
		r.oldest++
	}
	r.ring[r.next%maxRecords] = kept
	r.next++
}

// size counts what a sender can make large.
func (r *record) size() int {
	if r.note != nil {
		return len(r.note.User) + len(r.note.Name) + len(r.note.By) + len(r.note.Detail)
	}
	return len(r.Data) + len(r.Link) + len(r.Summary)
}

// snapshot returns a call with every record. The lock is held for two copies of pointers and no longer.
func (r *Recorder) snapshot(id string) (trace Trace, all []*record, found bool) {
	all = make([]*record, maxRecords)
	r.mutex.Lock()
	defer r.mutex.Unlock()
	element := r.calls[id]
	if element == nil {
		return Trace{}, nil, false
	}
	call := element.Value.(*indexed)
	all = all[:r.next-r.oldest]
	copied := copy(all, r.ring[r.oldest%maxRecords:])
	copy(all[copied:], r.ring[:])
	return Trace{Call: call.Call, Truncated: call.first < r.oldest}, all, call.last >= r.oldest
}
