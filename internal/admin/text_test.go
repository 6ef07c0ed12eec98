package admin

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/gateway"
	"crosspatch/iwf"
)

func TestStatusForATerminal(t *testing.T) {
	then := time.Now()
	status := Status{Time: then.Add(75 * time.Second), Status: gateway.Status{
		Started: then, Calls: 1, CallLimit: 200, StoreFault: "the disk is full",
		Troubled: []iwf.GroupView{{Name: "fire", ImminentPeril: true, Alerts: []iwf.IncidentView{
			{Name: "Engine\t7\x1b[2J", Channel: "hilltop", Since: then, Latitude: new(51.5), Longitude: new(-0.12)},
		}}},
		Channels: []gateway.ChannelView{{Name: "hilltop", Driver: "dfsi", Reason: "no answer", Since: then}},
		Peers:    []gateway.PeerView{{Name: "county", State: "up", Address: "udp://127.0.0.1:5070", Since: then}},
	}}
	const want = `OPEN            GROUP  WHO              FOR    POSITION            DELIVERY
alert           fire   Engine?7?[2J     1m15s  51.50000, -0.12000  NOT YET DELIVERED
imminent peril  fire   the whole group  -      -                   -

CHANNEL  DRIVER  LINK  FOR    NOTE
hilltop  dfsi    DOWN  1m15s  no answer

PEER    LINK  FOR    ADDRESS
county  up    1m15s  udp://127.0.0.1:5070

Running for 1m15s. Calls up: 1, of 200 at most.
The stored state needs attention: the disk is full
`
	if diff := cmp.Diff(want, status.String()); diff != "" {
		t.Error(diff)
	}
}
