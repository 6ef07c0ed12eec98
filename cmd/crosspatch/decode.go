package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"crosspatch/internal/decode"
)

func newDecodeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "decode FILE",
		Short: "Show a capture or a serial log as readable lines, and its voice as WAV",
		Long: `Decode prints one line for each message in a file, and one for each talk spurt. It sends nothing.
The file, or standard input if it is "-", is one of these, and may be gzipped:

  a capture   pcap or pcapng, from tcpdump, Wireshark or the gateway's console
  a hex log   lines of "[SECONDS] [< or >] HEX", where "#" begins a comment
  raw octets  what a serial port gave, or one SIP message

It reads SIP with its MCPTT meaning, floor control, RTP (AMR-WB and G.711), DFSI, ISSI, USRP,
V.24 (both adapters), TETRA PEI with LIP, and Kenwood. It recognises each by itself, except a
serial protocol inside TCP.`,
		Example: `  crosspatch decode call.pcapng
  crosspatch decode site.pcap --out speech     also write speech/site-001-dfsi.wav and so on
  crosspatch decode quantar.hex
  crosspatch decode terminal-server.pcap --protocol tetra-pei`,
		Args: arguments(1),
	}
	var options decode.Options
	command.Flags().StringVar(&options.Protocol, "protocol", "",
		"read everything as this `NAME`: "+strings.Join(decode.Protocols(), ", "))
	command.Flags().StringVar(&options.WAVFolder, "out", "", "write each clear talk spurt as a WAV file in this `FOLDER`")
	cobra.CheckErr(command.MarkFlagDirname("out"))
	cobra.CheckErr(command.RegisterFlagCompletionFunc("protocol",
		cobra.FixedCompletions(decode.Protocols(), cobra.ShellCompDirectiveNoFileComp)))
	command.RunE = func(command *cobra.Command, args []string) error {
		name, in := "input", command.InOrStdin()
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			name, in = args[0], file
		}
		options.WAVPrefix = strings.TrimSuffix(filepath.Base(name), filepath.Ext(name))
		if err := decode.Decode(in, command.OutOrStdout(), options); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	}
	return command
}
