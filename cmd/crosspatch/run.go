package main

import (
	"github.com/spf13/cobra"

	"crosspatch/internal/config"
	"crosspatch/internal/service"
	"crosspatch/lmr"
)

func newRunCommand(protocols []lmr.Protocol) *cobra.Command {
	command := &cobra.Command{
		Use:   "run",
		Short: "Run the gateway",
		Long: `Runs the gateway until it is stopped, logging to standard error.
SIGHUP reads the configuration again; a file with errors leaves the last good one in force.
SIGTERM unkeys every transmitter, ends the calls and exits with 0. Open emergencies stay stored.`,
		Example: "  crosspatch run -c /etc/crosspatch/gateway.yaml",
		Args:    arguments(0),
	}
	path := configFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		load := func() (*config.Config, error) { return config.Load(*path, protocols) }
		return service.Run(command.Context(), load, version(), command.ErrOrStderr())
	}
	return command
}
