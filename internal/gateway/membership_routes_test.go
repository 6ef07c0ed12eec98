package gateway

import (
	"slices"
	"testing"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

// The core may put such an alarm in the group where the radio was last heard, whatever the channel's default.
func TestAnAlarmOnAnUnknownTalkgroupIsReaffirmedInEveryGroupOfItsChannel(t *testing.T) {
	r := newRoutes(&config.Config{Groups: map[string]*config.Group{
		"fire":   {ID: "fire", Talkgroups: map[string]lmr.Talkgroup{"hilltop": 1}},
		"rescue": {ID: "rescue", Talkgroups: map[string]lmr.Talkgroup{"hilltop": 2}},
		"police": {ID: "police", Talkgroups: map[string]lmr.Talkgroup{"valley": 1}},
	}})
	for talkgroup, want := range map[lmr.Talkgroup][]string{0: {"fire", "rescue"}, 2: {"rescue"}, 3: {"fire", "rescue"}} {
		if ids := slices.Sorted(slices.Values(r.groupsOn("hilltop", talkgroup))); !slices.Equal(ids, want) {
			t.Errorf("talkgroup %d leads to %v, want %v", talkgroup, ids, want)
		}
	}
}
