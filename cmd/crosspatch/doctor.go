package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"crosspatch/internal/config"
	"crosspatch/internal/doctor"
	"crosspatch/lmr"
)

func newDoctorCommand(protocols []lmr.Protocol) *cobra.Command {
	command := &cobra.Command{
		Use:   "doctor -c FILE",
		Short: "Find faults in libraries, ports, devices, certificates and peers",
		Long: `Doctor checks what a configuration needs of this machine and its network, and gives each fault with its cure.
It sends each MCPTT or ISSI peer a SIP OPTIONS request, asks a DFSI station or a TETRA terminal for its state, and
connects to each etcd member. It never keys a radio.

Run it as the user that runs the gateway, or it will judge the wrong permissions. The exit status is 1 if it finds
a fault; warnings leave it 0.`,
		Example: `  crosspatch doctor -c gateway.yaml
  sudo -u crosspatch crosspatch doctor -c /etc/crosspatch/gateway.yaml`,
		Args: arguments(0),
	}
	path := configFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		c, err := config.Load(*path, protocols)
		if err != nil {
			return err
		}
		faults := 0
		for _, finding := range doctor.Examine(command.Context(), *path, c) {
			if finding.Level == doctor.Fault {
				faults++
			}
			if _, err := fmt.Fprintln(command.OutOrStdout(), finding); err != nil {
				return err
			}
		}
		if faults > 0 {
			return fmt.Errorf("%s found", plural(faults, "fault"))
		}
		return nil
	}
	return command
}
