package admin

import (
	"testing"

	"crosspatch/internal/store"
)

func TestSlowSubscriberIsDroppedAndOthersGoOn(t *testing.T) {
	events := NewEvents()
	slow, _ := events.subscribe()
	quick, _ := events.subscribe()
	for i := range 2 * maxBacklog {
		events.broadcast([]byte{byte(i)})
		if round := <-quick; len(round) != 1 || round[0] != byte(i) {
			t.Fatalf("round %d came as %v", i, round)
		}
	}
	held := 0
	for range slow {
		held++
	}
	if held != maxBacklog {
		t.Errorf("%d rounds were held for the slow subscriber, want %d", held, maxBacklog)
	}
}

func TestObserveNeverWaitsForThePublisher(t *testing.T) {
	events := NewEvents()
	events.Observe(store.Entry{})
	if len(events.notes) != 0 {
		t.Error("a note was kept for nobody")
	}
	if _, err := events.subscribe(); err != nil {
		t.Fatal(err)
	}
	for range maxWaitingNotes + 1 {
		events.Observe(store.Entry{})
	}
	if !events.overflowed.Load() {
		t.Error("a note was lost unnoticed")
	}
}
