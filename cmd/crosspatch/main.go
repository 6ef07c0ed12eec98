// Crosspatch is a gateway between land mobile radio and 3GPP Mission Critical Push-To-Talk.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"crosspatch/internal/config"
	"crosspatch/internal/drivers"
	"crosspatch/lmr"
)

func main() {
	os.Exit(execute(context.Background(), drivers.All(), os.Args[1:], os.Stdout, os.Stderr))
}

// execute runs one command line and returns its exit status.
func execute(ctx context.Context, protocols []lmr.Protocol, args []string, stdout, stderr io.Writer) int {
	root := newRootCommand(protocols)
	root.SetArgs(append([]string{}, args...)) // given nil, cobra would read os.Args
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	// Faults begin with file and line, a form that editors can follow.
	if faults, ok := errors.AsType[config.Faults](err); ok {
		_, _ = fmt.Fprintln(stderr, faults)
	} else {
		_, _ = fmt.Fprintln(stderr, "crosspatch:", err)
	}
	return 1
}

func newRootCommand(protocols []lmr.Protocol) *cobra.Command {
	root := &cobra.Command{
		Use:   "crosspatch",
		Short: "A gateway between land mobile radio and 3GPP MCPTT",
		Example: `  crosspatch demo                        see a call and an emergency, with no equipment
  crosspatch init dfsi > gateway.yaml    start a configuration
  crosspatch check -c gateway.yaml       find mistakes in it
  crosspatch doctor -c gateway.yaml      find faults in cables, ports and peers
  crosspatch run -c gateway.yaml         run the gateway`,
		Version:       versionLine(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.Flags().Bool("version", false, "print the version") // cobra's own would take -v, which reads as verbose
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, command.CommandPath())
	})
	root.AddCommand(
		newBenchCommand(),
		newCheckCommand(protocols),
		newDecodeCommand(),
		newDemoCommand(protocols),
		newDoctorCommand(protocols),
		newInitCommand(protocols),
		newRunCommand(protocols),
		newStatusCommand(protocols),
		newTranscodeCommand(),
		newUnkeyCommand(protocols),
		newVersionCommand(),
	)
	return root
}

// configFlag gives a command -c FILE.
func configFlag(command *cobra.Command) *string {
	path := command.Flags().StringP("config", "c", "gateway.yaml", "the configuration `FILE`")
	cobra.CheckErr(command.MarkFlagFilename("config", "yaml", "yml"))
	return path
}

// arguments accepts exactly count arguments, and otherwise shows how the command is used.
func arguments(count int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) != count {
			return fmt.Errorf("usage: %s; see %s --help", command.UseLine(), command.CommandPath())
		}
		return nil
	}
}

// plural writes a count with its noun.
func plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}
