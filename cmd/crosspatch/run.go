package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"crosspatch/internal/config"
	"crosspatch/internal/service"
	"crosspatch/lmr"
)

func newRunCommand(protocols []lmr.Protocol) *cobra.Command {
	command := &cobra.Command{
		Use:        "run -c FILE",
		SuggestFor: []string{"start", "serve"},
		Short:      "Run the gateway",
		Long: `Run serves calls until it is stopped, logging to standard error.
SIGHUP reads the configuration again; a file with errors leaves the last good one in force.
SIGTERM unkeys every transmitter, ends the calls and exits with 0. Open emergencies stay stored.`,
		Example: "  crosspatch run -c /etc/crosspatch/gateway.yaml",
		Args:    arguments(0),
	}
	path := configFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		load := func() (*config.Config, error) { return config.Load(*path, protocols) }
		err := service.Run(command.Context(), load, version(), command.ErrOrStderr())
		if _, hasCures := errors.AsType[config.Faults](err); err != nil && !hasCures {
			return fmt.Errorf("%w\nFor faults of ports, devices and files, with their cures: crosspatch doctor -c %s", err, *path)
		}
		return err
	}
	return command
}
