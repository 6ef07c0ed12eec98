package iwf_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// BenchmarkEmergencyReachesMembers measures a radio's emergency call from its flag to the last member's answer,
// and then the members' leaving.
func BenchmarkEmergencyReachesMembers(b *testing.B) {
	for _, status := range []int{200, 503} {
		for _, members := range []int{100, 1000, 10_000} {
			b.Run(fmt.Sprintf("answer=%d/members=%d", status, members), func(b *testing.B) {
				settings := stageSettings(nil)
				group := settings.Groups["fire"]
				group.Members = numbered("user", members)
				settings.Groups["fire"] = group
				for b.Loop() {
					b.StopTimer()
					core, now := iwf.New("call"), time.Unix(1, 0)
					core.Configure(now, settings, nil)
					b.StartTimer()
					reachMembers(b, core, now, members, status)
				}
			})
		}
	}
}

func reachMembers(b *testing.B, core *iwf.Core, now time.Time, members, status int) {
	var invitations []mcptt.Send
	talk := lmr.Talk{Spurt: 1, Unit: 101, Talkgroup: 1, Emergency: true}
	for _, effect := range core.Step(now, iwf.FromRadio{Channel: "hill", Event: talk}) {
		if toPeer, ok := effect.(iwf.ToPeer); ok {
			invitations = append(invitations, toPeer.Command.(mcptt.Send))
		}
	}
	if len(invitations) != members {
		b.Fatalf("%d of %d members were invited", len(invitations), members)
	}
	for _, invitation := range invitations {
		core.Step(now, iwf.FromPeer{Event: mcptt.Response{ID: invitation.ID, Status: status, Content: agreeTo(invitation)}})
	}
	for _, invitation := range invitations {
		core.Step(now, iwf.FromPeer{Event: mcptt.Ended{Dialog: invitation.Dialog}})
	}
}

func numbered(prefix string, count int) []string {
	ids := make([]string, count)
	for i := range ids {
		ids[i] = idOf(prefix + strconv.Itoa(i))
	}
	return ids
}

// BenchmarkConfigure starts a core with 1,000 groups on one trunked channel, half of them ours with ten members each.
func BenchmarkConfigure(b *testing.B) {
	for _, radios := range []int{10_000, 100_000} {
		b.Run(fmt.Sprintf("radios=%d", radios), func(b *testing.B) {
			settings := stageSettings(nil)
			settings.Groups, settings.Radios = map[string]iwf.Group{}, nil
			for i, id := range numbered("group", 1000) {
				settings.Groups[id] = iwf.Group{
					ID: id, Home: []string{"", "county"}[i%2], Members: numbered("user", 10), Static: true,
					Talkgroups: map[string]lmr.Talkgroup{"trunk": lmr.Talkgroup(i + 1)},
				}
			}
			for i, id := range numbered("radio", radios) {
				settings.Radios = append(settings.Radios, iwf.Radio{Unit: lmr.Unit(i*7919%radios + 1), ID: id})
			}
			for b.Loop() {
				iwf.New("call").Configure(time.Unix(1, 0), settings, nil)
			}
		})
	}
}
