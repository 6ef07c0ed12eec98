package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"crosspatch/internal/demo"
	"crosspatch/lmr"
)

func newDemoCommand(protocols []lmr.Protocol) *cobra.Command {
	options := demo.Options{Protocols: protocols}
	command := &cobra.Command{
		Use:   "demo",
		Short: "Play a call and an emergency through the gateway, with no equipment",
		Long: `Demo runs the real gateway between a simulated P25 station and a simulated MCPTT server, on loopback.
A radio talks, a phone answers, the radio declares an emergency with its position, then cancels.
What each side heard is written as WAV files.`,
		Example: `  crosspatch demo
  crosspatch demo --wav my-voice.wav
  crosspatch demo --serve              repeat the story, to watch it in the console`,
		Args: arguments(0),
	}
	flags := command.Flags()
	flags.StringVar(&options.Out, "out", "demo-out", "the `FOLDER` for the WAV files")
	flags.StringVar(&options.WAV, "wav", "", "speak the first 12 s of this `FILE` instead of espeak-ng's speech")
	flags.BoolVar(&options.Serve, "serve", false, "repeat the story until stopped, and serve the console")
	listen := flags.String("listen", "127.0.0.1:9379", "the console's `ADDRESS` with --serve")
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		if flags.Changed("listen") && !options.Serve {
			return errors.New("--listen is for --serve only")
		}
		if options.Listen, err = netip.ParseAddrPort(*listen); err != nil {
			return fmt.Errorf("--listen %q is not an address and port, such as 127.0.0.1:9379", *listen)
		}
		ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGTERM, os.Interrupt)
		defer stop()
		options.Output = command.OutOrStdout()
		if err = demo.Run(ctx, options); options.Serve && errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("another program has %s; give --listen another port", options.Listen)
		}
		return err
	}
	return command
}
