package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"crosspatch/internal/gateway"
	"crosspatch/internal/store"
)

const (
	// minRest spaces the rounds of publishing. Costly rounds rest for restFactor times their length, up to maxRest.
	minRest    = 50 * time.Millisecond
	maxRest    = time.Second
	restFactor = 10
	// pollInterval catches what changes without a note, such as audio levels.
	pollInterval = 250 * time.Millisecond
	// heartbeat is the longest time between two status events. Without one, a client knows that its view is stale.
	heartbeat = 3 * time.Second
)

// publisher turns notes and changes of state into server-sent events.
type publisher struct {
	gateway *gateway.Gateway
	// lively holds the groups that may change in the next round, each as it was last sent.
	lively map[string][]byte
	// status is the last status sent, without its time.
	status     []byte
	statusSent time.Time
	round      []byte
}

// publish runs until ctx ends.
func (e *Events) publish(ctx context.Context, g *gateway.Gateway) {
	p := &publisher{gateway: g, lively: map[string][]byte{}}
	for {
		var poll <-chan time.Time
		if e.watched.Load() {
			poll = time.After(pollInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-e.wake:
		case <-poll:
		}
		began := time.Now()
		notes := make([]store.Entry, len(e.notes))
		for i := range notes {
			notes[i] = <-e.notes
		}
		round, err := p.compose(ctx, notes, e.joined.Swap(false))
		if e.overflowed.Swap(false) || err != nil {
			e.dropAll()
		} else if len(round) > 0 {
			e.broadcast(round)
		}
		time.Sleep(min(max(minRest, restFactor*time.Since(began)), maxRest))
	}
}

func (p *publisher) compose(ctx context.Context, notes []store.Entry, joined bool) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, answerLimit)
	defer cancel()
	p.round = nil
	status, err := statusOf(ctx, p.gateway)
	if err != nil {
		return nil, err
	}
	if state := encode(status.Status); joined || !bytes.Equal(state, p.status) || time.Since(p.statusSent) >= heartbeat {
		p.status, p.statusSent = state, time.Now()
		p.add("status", encode(status))
	}
	for _, note := range notes {
		p.add("note", encode(entryOf(note)))
		if _, known := p.lively[note.Group]; !known && note.Group != "" {
			p.lively[note.Group] = nil
		}
	}
	err = p.addGroups(ctx)
	return p.round, err
}

func (p *publisher) addGroups(ctx context.Context) error {
	groups, err := p.gateway.GroupsNamed(ctx, slices.Sorted(maps.Keys(p.lively)))
	if err != nil {
		return err
	}
	sent := p.lively
	p.lively = map[string][]byte{}
	for _, group := range groups {
		state := encode(group)
		if !bytes.Equal(state, sent[group.Name]) {
			p.add("group", state)
		}
		if group.Call != "" || group.Talker != "" {
			p.lively[group.Name] = state
		}
	}
	return nil
}

func (p *publisher) add(event string, data []byte) {
	if data != nil {
		p.round = fmt.Appendf(p.round, "event: %s\ndata: %s\n\n", event, data)
	}
}

// encode returns one line of JSON, or nil for a value that JSON cannot express.
func encode(value any) []byte {
	data, _ := json.Marshal(value)
	return data
}
