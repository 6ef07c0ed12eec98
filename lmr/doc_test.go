package lmr_test

import (
	"context"
	"fmt"

	"crosspatch/lmr"
)

// button is the smallest driver: a wall button that raises an alarm, and a lamp that shows it was recorded.
type button struct {
	host    lmr.Host
	presses <-chan struct{}
}

func (b button) Run(ctx context.Context) {
	b.host.Report(lmr.Link{Up: true})
	for {
		select {
		case <-b.presses:
			b.host.Report(lmr.Alarm{Unit: 7, Reason: "contact"})
		case <-ctx.Done():
			return
		}
	}
}

func (button) Command(command lmr.Command) {
	if acknowledge, ok := command.(lmr.Acknowledge); ok {
		fmt.Println("lamp on for unit", acknowledge.Alarm.Unit)
	}
}

// recorder stands in for the gateway.
type recorder struct {
	lmr.Host
	events chan lmr.Event
}

func (r recorder) Report(event lmr.Event) { r.events <- event }

func ExampleDriver() {
	gateway, presses := recorder{events: make(chan lmr.Event, 2)}, make(chan struct{})
	var driver lmr.Driver = button{host: gateway, presses: presses}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go driver.Run(ctx)

	presses <- struct{}{}
	fmt.Println("link up:", (<-gateway.events).(lmr.Link).Up)
	driver.Command(lmr.Acknowledge{Alarm: (<-gateway.events).(lmr.Alarm)})
	// Output:
	// link up: true
	// lamp on for unit 7
}
