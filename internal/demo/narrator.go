package demo

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"crosspatch/internal/store"
	"crosspatch/iwf"
)

// narrator prints the story, and between its steps what the gateway itself reports.
type narrator struct {
	mutex sync.Mutex
	out   io.Writer
	began time.Time
}

func newNarrator(out io.Writer) *narrator { return &narrator{out: out, began: time.Now()} }

func (n *narrator) say(format string, args ...any) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	_, _ = fmt.Fprintf(n.out, format+"\n", args...)
}

func (n *narrator) result(format string, args ...any) { n.say("        => "+format, args...) }

// hush keeps the shutdown out of the story.
func (n *narrator) hush() {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.out = io.Discard
}

func (n *narrator) observe(entry store.Entry) {
	kind := iwf.Kind(entry.Kind)
	if kind == iwf.StateChanged {
		n.say("%8.2f s    %s", entry.Time.Sub(n.began).Seconds(), entry.Detail)
		return
	}
	words := []string{strings.ReplaceAll(entry.Kind, "-", " ") + ":", entry.User}
	if entry.User == "" {
		words = append(words, entry.Channel, entry.Name)
	}
	if entry.Detail != "" {
		words = append(words, "("+entry.Detail+")")
	}
	if entry.Latitude != nil {
		words = append(words, fmt.Sprintf("at %.4f, %.4f", *entry.Latitude, *entry.Longitude))
	}
	if kind == iwf.FloorGranted || kind == iwf.EmergencyDelivered || kind == iwf.AlertDelivered {
		words = append(words, "after "+entry.Duration.Round(100*time.Microsecond).String())
	}
	n.say("%8.2f s  %s", entry.Time.Sub(n.began).Seconds(), strings.Join(strings.Fields(strings.Join(words, " ")), " "))
}
