package iwf_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
)

// FuzzStoredRecords starts a core on any records, one to a line. Whatever they say, a sound alert beside them must be
// restored, a new alarm must be taken, and the timers must move on.
func FuzzStoredRecords(f *testing.F) {
	for _, group := range []string{"sip:ours", "sip:theirs"} {
		var all []byte
		for _, kind := range []string{
			"emergency", "alert", "peril", "own-emergency", "own-alert", "own-peril", "affiliation", "state", "owed", "call",
			"private-emergency",
		} {
			for _, who := range []string{`"user":"sip:medic@m","peer":"county"`, `"user":"sip:7@r","channel":"a","unit":7`} {
				record := fmt.Appendf(nil, `{"kind":%q,"group":%q,%s,"since":"2001-09-09T01:46:40Z","withdrawn":false,`+
					`"deadline":"2001-09-09T01:46:42Z","owed":{"emergency":["sip:medic@m"],"alert sip:7@r":["x"]}}`+"\n",
					kind, group, who)
				f.Add(record)
				all = append(all, record...)
			}
		}
		f.Add(all)
	}
	const everything = iwf.MayEmergency | iwf.MayAlert | iwf.MayPeril | iwf.MayCancelOwn
	settings := iwf.Settings{
		Identity: "sip:iwf@r", RadioID: "sip:{unit}@r", RadioRights: everything, Hold: time.Second, EmergencyHold: time.Second,
		Peers: map[string]iwf.Peer{"county": {}}, Channels: map[string]iwf.Channel{"a": {}},
		Groups: map[string]iwf.Group{
			"theirs": {ID: "sip:theirs", Home: "county", HangTime: time.Second, Talkgroups: map[string]lmr.Talkgroup{"a": 1}},
			"ours": {
				ID: "sip:ours", Members: []string{"sip:medic@m"}, Allow: everything, HangTime: time.Second,
				TalkLimit: time.Minute, Talkgroups: map[string]lmr.Talkgroup{"a": 2},
			},
		},
	}
	sound := []byte(`{"kind":"alert","group":"sip:ours","user":"sip:sound@m","since":"2001-09-09T01:46:40Z"}`)
	f.Fuzz(func(t *testing.T, lines []byte) {
		now, core := time.Unix(1e9, 0), iwf.New("run")
		core.Configure(now, settings, append(bytes.SplitN(lines, []byte("\n"), 32), sound))
		core.Step(now, iwf.FromRadio{Channel: "a", Event: lmr.Alarm{Unit: 16_000_001, Talkgroup: 1}})
		for range 5 {
			if deadline := core.Deadline(); deadline.After(now) {
				now = deadline
			}
			if core.Tick(now); !core.Deadline().IsZero() && !core.Deadline().After(now) {
				t.Fatalf("at %v the core wants its next tick at %v", now, core.Deadline())
			}
		}
		for name, user := range map[string]string{"ours": "sip:sound@m", "theirs": "sip:16000001@r"} {
			view, _ := core.Group(name)
			if !slices.ContainsFunc(view.Alerts, func(alert iwf.IncidentView) bool { return alert.User == user }) {
				t.Errorf("%s has lost the alert of %s: %+v", name, user, view)
			}
		}
	})
}
