package main

import (
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"crosspatch/internal/bench"
)

func newBenchCommand() *cobra.Command {
	var options bench.Options
	command := &cobra.Command{
		Use:   "bench [PART...]",
		Short: "Measure the gateway's speed, delay and capacity on this machine",
		Long: `Bench starts gateways of its own on loopback, drives them with speech, and prints each figure beside its target.
It takes about three minutes and fills every core: do not run it beside a gateway in service.
The parts are ` + strings.Join(bench.Parts(), ", ") + `.`,
		Example: `  crosspatch bench
  crosspatch bench capacity            only find how many calls this machine carries
  crosspatch bench calls --rtpengine /opt/rtpengine/usr/bin/rtpengine`,
		ValidArgs: bench.Parts(),
	}
	flags := command.Flags()
	flags.StringVar(&options.WAV, "wav", "", "speak the first 20 s of this `FILE` instead of espeak-ng's speech")
	flags.StringVar(&options.RTPEngine, "rtpengine", "", "give the rtpengine at this `PATH` the same load, on loopback")
	command.RunE = func(command *cobra.Command, parts []string) (err error) {
		if options.Executable, err = os.Executable(); err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGTERM, os.Interrupt)
		defer stop()
		options.Parts, options.Output = parts, command.OutOrStdout()
		return bench.Run(ctx, options)
	}
	return command
}
