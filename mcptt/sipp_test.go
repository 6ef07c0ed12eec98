package mcptt

import (
	"bytes"
	"fmt"
	"os/exec"
	"testing"

	"crosspatch/internal/testenv"
)

func TestCallWithSIPp(t *testing.T) {
	sipp := testenv.Tool(t, "sipp")
	// An address of its own keeps the port free between our closing it and SIPp's opening it.
	const host = "127.0.77.2"
	var far *farEnd
	r := newRig(t, func(r *rig) {
		far = newFarEnd(t, host)
		r.options.Peers["county"] = far.peer()
	})
	_ = far.sip.Close()
	var output bytes.Buffer
	server := exec.CommandContext(t.Context(), sipp, "-sf", "testdata/controlling.xml", "-m", "1", "-nostdin",
		"-i", host, "-mi", host, "-ci", host, "-p", fmt.Sprint(far.sip.address.Port()),
		"-key", "speech_port", fmt.Sprint(far.rtp.address.Port()), "-key", "floor_port",
		fmt.Sprint(far.control.address.Port()))
	server.Stdout, server.Stderr = &output, &output
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	// The INVITE is repeated until SIPp is listening.
	r.Command(Send{ID: "1", Method: Invite, Dialog: "out", Peer: "county", Content: Content{
		Info:  Info{SessionType: Prearranged, RequestURI: fireGroup, CallingUser: radioUser},
		Floor: &FloorOptions{Priority: 5},
	}})
	if got := next[Response](r); got.Status != 200 || got.Floor.Priority != 4 {
		t.Fatalf("got %+v", got)
	}
	upgrade := next[Request](r)
	if upgrade.Info.Emergency != True || upgrade.Priority != EmergencyPriority || upgrade.Dialog != "out" {
		t.Errorf("got %+v", upgrade)
	}
	r.Command(Reply{ID: upgrade.ID, Status: 200})
	next[Acked](r)
	next[Ended](r)
	if err := server.Wait(); err != nil {
		t.Errorf("SIPp: %v\n%s", err, &output)
	}
}
