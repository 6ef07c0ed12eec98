package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

func newCheckCommand(protocols []lmr.Protocol) *cobra.Command {
	command := &cobra.Command{
		Use:   "check -c FILE",
		Short: "Find mistakes in a configuration and its radio list",
		Long: `Check reads a configuration and its radio list, and reports every mistake with its file, line and cure.
The exit status is 0 if it finds none, and otherwise 1. It opens no port, device or certificate and sends nothing:
doctor tries those.`,
		Example: `  crosspatch check -c gateway.yaml
  crosspatch check -c gateway.yaml --json | jq .radios.list`,
		Args: arguments(0),
	}
	path := configFlag(command)
	asJSON := command.Flags().Bool("json", false, "print the resolved configuration and radio list, without secrets")
	command.RunE = func(command *cobra.Command, _ []string) error {
		c, err := config.Load(*path, protocols)
		if err != nil {
			return err
		}
		if *asJSON {
			return c.WriteJSON(command.OutOrStdout())
		}
		_, err = fmt.Fprintf(command.OutOrStdout(), "%s is valid: %s, %s, %s, %s, %s\n", *path,
			plural(len(c.MCPTT.Peers), "peer"), plural(len(c.Channels), "channel"), plural(len(c.Groups), "group"),
			plural(len(c.Radios.List), "listed radio"), plural(len(c.Users), "user"))
		return err
	}
	return command
}
