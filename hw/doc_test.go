package hw_test

import (
	"context"
	"errors"
	"fmt"

	"crosspatch/hw"
	"crosspatch/media/voice"
)

// endless is a talker who never lets go.
type endless struct{}

func (endless) Read(*voice.Frame) error { return nil }
func (endless) Close()                  {}

// A transmitter is unkeyed however the transmission ends.
func ExampleKeyer_Transmit() {
	keyer := hw.NewKeyer(func(keyed bool) error {
		fmt.Println("keyed:", keyed)
		return nil
	}, hw.KeyerOptions{})
	defer keyer.Close()

	failure := errors.New("the sound card has gone")
	err := keyer.Transmit(context.Background(), endless{}, func(*voice.Frame) error { return failure })
	fmt.Println(errors.Is(err, failure))
	// Output:
	// keyed: true
	// keyed: false
	// true
}
