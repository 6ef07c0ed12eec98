package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"crosspatch/internal/config"
	"crosspatch/lmr"
)

const startingConfig = `# Crosspatch with %s.
# Replace the addresses and IDs with your own, then run crosspatch check and crosspatch doctor.
# docs/configuration.md lists every key.
version: 1
state_dir: ./state                        # paths are relative to this file

admin:
  listen: 127.0.0.1:9379                  # the console, the API and metrics
  token: ""                               # to cancel, test and listen there, paste one from openssl rand -hex 24

mcptt:
  identity: sip:iwf@lmr.example           # the gateway's public service identity
  listen:                                 # this machine's address, as the MCPTT server reaches it
    [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
  peers:
    server:
      address: [udp://127.0.0.1:5070]     # the MCPTT server
      controlling: sip:cf@mcptt.example
      participating: sip:pf@mcptt.example

media:
  address: 127.0.0.1                      # the same, for voice
  ports: 20000-21999

channels:
  site:
    driver: %s
%s
groups:
  fire:
    id: sip:fire@mcptt.example
    home: server                          # or local, if the gateway is to control the group
    talkgroups: {site: 1}                 # channel: talkgroup

radios:
  id: sip:{unit}@lmr.example              # how each radio appears to MCPTT users
  # file: radios.csv                      # names and rights. Columns: unit, name, mcptt_id, channel, rights

users:                                    # MCPTT users; radios show one who is not listed as unit 9999
  sip:dispatch@mcptt.example:
    unit: 9000                            # the ID that radios show when this user talks
    rights: [emergency, alert, imminent-peril, cancel-any, private-call]
`

func newInitCommand(protocols []lmr.Protocol) *cobra.Command {
	var list strings.Builder
	var completions []cobra.Completion
	for _, protocol := range protocols {
		fmt.Fprintf(&list, "\n  %-11s %s", protocol.Name, protocol.Summary)
		completions = append(completions, cobra.CompletionWithDesc(protocol.Name, protocol.Summary))
	}
	return &cobra.Command{
		Use:       "init DRIVER",
		Short:     "Print a starting configuration for a driver",
		Long:      "Init prints a configuration with one channel, one peer and one group. The drivers are:\n" + list.String(),
		Example:   "  crosspatch init dfsi > gateway.yaml",
		ValidArgs: completions,
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) != 1 {
				return fmt.Errorf("name one driver, as in crosspatch init DRIVER > gateway.yaml:%s", &list)
			}
			protocol, err := config.FindProtocol(protocols, args[0])
			if err != nil {
				return err
			}
			var keys strings.Builder
			for line := range strings.Lines(protocol.Example) {
				keys.WriteString(strings.TrimRight("    "+line, " \n") + "\n")
			}
			_, err = fmt.Fprintf(command.OutOrStdout(), startingConfig, protocol.Summary, protocol.Name, &keys)
			return err
		},
	}
}
