package floor_test

import (
	"fmt"
	"time"

	"crosspatch/mcptt/floor"
)

// An emergency takes the floor from a routine talker at once.
func ExampleServer() {
	now, server := time.Unix(0, 0), floor.NewServer(30*time.Second)
	server.Join("medic", floor.Terms{})
	server.Join("firefighter", floor.Terms{})
	server.Request(now, floor.Claim{Member: "medic", User: "sip:medic@mcptt.example", Priority: 5})
	server.Flush()

	server.Request(now, floor.Claim{Member: "firefighter", User: "sip:197@lmr.example", Priority: floor.EmergencyPriority})
	for _, out := range server.Flush() {
		fmt.Println(out.To, "gets", out.Type)
	}
	// Output:
	// medic gets Floor Revoke
	// firefighter gets Floor Granted
	// medic gets Floor Taken
}
