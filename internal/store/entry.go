package store

import (
	"math"
	"strings"
	"time"
)

// maxText bounds each text of an Entry, in bytes.
const maxText = 1024

// Entry is one line of the journal.
type Entry struct {
	// Seq is set by the store, and rises with each entry.
	Seq uint64 `json:"seq"`
	// Time is filled in by Append if it is zero.
	Time time.Time `json:"time"`
	// Kind says what happened. One that starts with "emergency" or "alert" is never dropped for a routine one.
	Kind      string        `json:"kind"`
	Call      string        `json:"call,omitempty"`
	Group     string        `json:"group,omitempty"`
	User      string        `json:"user,omitempty"`
	Name      string        `json:"name,omitempty"`
	Channel   string        `json:"channel,omitempty"`
	Unit      uint32        `json:"unit,omitempty"`
	By        string        `json:"by,omitempty"`
	Detail    string        `json:"detail,omitempty"`
	Latitude  *float64      `json:"latitude,omitempty"`
	Longitude *float64      `json:"longitude,omitempty"`
	Duration  time.Duration `json:"duration,omitempty"`
}

func (e *Entry) urgent() bool {
	return strings.HasPrefix(e.Kind, "emergency") || strings.HasPrefix(e.Kind, "alert")
}

func (e *Entry) texts() []*string {
	return []*string{&e.Kind, &e.Call, &e.Group, &e.User, &e.Name, &e.Channel, &e.By, &e.Detail}
}

// storable returns a bounded copy that shares nothing with the caller and that JSON can express.
func (e Entry) storable() Entry {
	if e.Time = e.Time.UTC(); e.Time.Year() <= 1 || e.Time.Year() > 9999 {
		e.Time = time.Now().UTC()
	}
	for _, text := range e.texts() {
		*text = strings.Clone(strings.ToValidUTF8((*text)[:min(len(*text), maxText)], "?"))
	}
	e.Latitude, e.Longitude = finite(e.Latitude), finite(e.Longitude)
	return e
}

func finite(number *float64) *float64 {
	if number == nil || math.IsNaN(*number) || math.IsInf(*number, 0) {
		return nil
	}
	return new(*number)
}
