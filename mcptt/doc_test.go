package mcptt_test

import (
	"context"
	"fmt"

	"crosspatch/mcptt"
	"crosspatch/media"
)

// The Agent is its own peer here, so the alert that it sends comes back as a Request.
func ExampleAgent() {
	bridge, err := media.New(media.Options{})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer bridge.Close()
	requests := make(chan mcptt.Request, 1)
	settings := mcptt.Settings{Identity: "sip:iwf@lmr.example", Listen: []mcptt.Address{{Transport: "udp", Host: "127.0.0.1"}}}
	agent, err := mcptt.NewAgent(mcptt.Options{Settings: settings, Bridge: bridge, Notify: func(event mcptt.Event) {
		if request, ok := event.(mcptt.Request); ok {
			requests <- request
		}
	}})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer agent.Close(context.Background())
	settings.Peers = map[string]mcptt.Peer{"county": {Addresses: agent.Addresses(), Controlling: "sip:cf@mcptt.example"}}
	agent.Reconfigure(settings)

	alert := mcptt.Info{RequestURI: "sip:fire@mcptt.example", CallingUser: "sip:197@lmr.example", Alert: mcptt.True}
	agent.Command(mcptt.Send{ID: "1", Method: mcptt.Message, Peer: "county", To: mcptt.Controlling, Content: mcptt.Content{Info: alert}})
	request := <-requests
	agent.Command(mcptt.Reply{ID: request.ID, Status: 200})
	fmt.Println(request.Method, "from", request.Info.CallingUser, "with alert", request.Info.Alert == mcptt.True)
	// Output: MESSAGE from sip:197@lmr.example with alert true
}
