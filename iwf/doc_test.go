package iwf_test

import (
	"fmt"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// A radio's alarm goes to the server at once, and is acknowledged to the radio only when it is on disk.
func ExampleCore() {
	now, core := time.Unix(0, 0), iwf.New("run")
	core.Configure(now, iwf.Settings{
		Identity: "sip:iwf@lmr.example", RadioID: "sip:{unit}@lmr.example", RadioRights: iwf.MayAlert,
		Peers:    map[string]iwf.Peer{"county": {}},
		Channels: map[string]iwf.Channel{"hilltop": {Capabilities: lmr.Capabilities{Acknowledge: true}}},
		Groups: map[string]iwf.Group{
			"fire": {ID: "sip:fire@mcptt.example", Home: "county", Talkgroups: map[string]lmr.Talkgroup{"hilltop": 819}},
		},
	}, nil)

	for _, effect := range core.Step(now, iwf.FromRadio{Channel: "hilltop", Event: lmr.Alarm{Unit: 197, Talkgroup: 819}}) {
		switch effect := effect.(type) {
		case iwf.ToPeer:
			request := effect.Command.(mcptt.Send)
			fmt.Println(request.Method, "to", request.Peer, "for", request.Info.CallingUser)
		case iwf.ToRadio:
			fmt.Printf("%T after saving: %v\n", effect.Command, effect.AfterSave)
		}
	}
	// Output:
	// lmr.Acknowledge after saving: true
	// MESSAGE to county for sip:197@lmr.example
}
