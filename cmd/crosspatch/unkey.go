package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

const unkeyTimeout = 5 * time.Second

func newUnkeyCommand(protocols []lmr.Protocol) *cobra.Command {
	command := &cobra.Command{
		Use:   "unkey -c FILE",
		Short: "Release every transmitter after the gateway was killed",
		Long: `Unkey puts each channel's transmitter in its idle state. Use it when the gateway is not running;
the systemd unit does so after every stop.

It tries all channels at once, and ignores mistakes elsewhere in the file. It leaves alone a channel whose own
keys are wrong, because with a misread polarity the idle level would key the radio. The exit status is 1 if any
channel was not released.`,
		Example: "  crosspatch unkey -c /etc/crosspatch/gateway.yaml",
		Args:    arguments(0),
	}
	path := configFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		channels, faults := config.LoadDrivers(*path, protocols)
		results := map[string]<-chan error{}
		for name, settings := range channels {
			if unkeyer, ok := settings.(lmr.Unkeyer); ok {
				results[name] = startUnkey(command.Context(), unkeyer)
			}
		}
		// Nothing is printed until all are under way, since output can block.
		failed := faults != nil
		for _, name := range slices.Sorted(maps.Keys(channels)) {
			if results[name] == nil {
				_, _ = fmt.Fprintf(command.OutOrStdout(), "%s: nothing to do; its equipment unkeys by itself\n", name)
			} else if err := <-results[name]; err != nil {
				failed = true
				command.PrintErrf("%s: NOT unkeyed: %v\n", name, err)
			} else {
				_, _ = fmt.Fprintf(command.OutOrStdout(), "%s: unkeyed\n", name)
			}
		}
		if faults != nil {
			command.PrintErrln(faults)
		}
		if failed {
			return errors.New("a transmitter may still be keyed; mend the above and try again, or switch the radio off")
		}
		return nil
	}
	return command
}

// startUnkey gives a result within unkeyTimeout, even from a driver that hangs on its device or panics.
func startUnkey(ctx context.Context, unkeyer lmr.Unkeyer) <-chan error {
	result := make(chan error, 2)
	ctx, cancel := context.WithTimeoutCause(ctx, unkeyTimeout, fmt.Errorf("no answer within %v", unkeyTimeout))
	context.AfterFunc(ctx, func() { result <- context.Cause(ctx) })
	go func() {
		defer cancel()
		defer func() {
			if cause := recover(); cause != nil {
				result <- fmt.Errorf("the driver failed: %v", cause)
			}
		}()
		result <- unkeyer.Unkey(ctx)
	}()
	return result
}
