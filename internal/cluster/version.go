package cluster

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"crosspatch/internal/durable"
)

// version is one value of a record. All versions of a key are in one order, so stores agree however they are merged.
//
// Its time is that of the last decision about the key: a raise or a cancel. Anything else, such as a new position
// or a delivery, adds only a nanosecond. So it can neither revive what the other side of a partition has cancelled,
// nor bury what that side has raised.
type version struct {
	// Time is in nanoseconds since 1970, and zero for a key that has never been written.
	Time int64
	// Value is empty for a deletion.
	Value []byte
}

const timeDigits = 19

func (v version) beats(other version) bool {
	return cmp.Or(cmp.Compare(v.Time, other.Time), bytes.Compare(v.Value, other.Value)) > 0
}

// text is the form in etcd. It sorts as versions do, so etcd itself can refuse an older one.
func (v version) text() string { return fmt.Sprintf("%0*d %s", timeDigits, v.Time, v.Value) }

func parseVersion(text []byte) (version, bool) {
	digits, value, found := bytes.Cut(text, []byte(" "))
	nanoseconds, err := strconv.ParseInt(string(digits), 10, 64)
	if len(value) == 0 {
		value = nil
	}
	return version{nanoseconds, value}, found && err == nil && len(digits) == timeDigits && nanoseconds > 0
}

// MarshalText gives the link the same form as etcd.
func (v version) MarshalText() ([]byte, error) { return []byte(v.text()), nil }

func (v *version) UnmarshalText(text []byte) error {
	parsed, ok := parseVersion(bytes.Clone(text))
	if !ok {
		return fmt.Errorf("%.40q is not a version of a record", text)
	}
	*v = parsed
	return nil
}

// record is zero for a deletion, and for a value that cannot be read.
func (v version) record() durable.Record {
	var record durable.Record
	if v.Value != nil && json.Unmarshal(v.Value, &record) != nil {
		return durable.Record{}
	}
	return record
}

func stands(record durable.Record) bool { return record.IsIncident() && !record.Withdrawn }

// change is what a write does to a record.
type change int

const (
	// updates leaves an incident as open, or as ended, as it was.
	updates change = iota
	ends
	// begins raises an incident, or sets a record that is none.
	begins
)

func changeOf(before, after durable.Record) change {
	switch {
	case stands(before) && !stands(after):
		return ends
	case stands(after) && (!stands(before) || !after.Since.Equal(before.Since)):
		return begins
	case before.IsIncident() || after.IsIncident():
		return updates
	}
	return begins
}

// follow returns the version of a value that was written in knowledge of one version, while best is the newest held.
// An ending is dated from endedAt, which is earlier than now where its cause may have waited out a pause.
func follow(known, best version, value []byte, now, endedAt time.Time) version {
	next := version{known.Time + 1, value}
	switch changeOf(known.record(), next.record()) {
	case begins:
		next.Time = max(next.Time, best.Time+1, now.UnixNano())
	case ends:
		next.Time = max(next.Time, endedAt.UnixNano())
	}
	return next
}
