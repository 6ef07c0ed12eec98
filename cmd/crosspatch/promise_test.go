package main

import (
	"flag"
	"fmt"
	"testing"

	"github.com/spf13/pflag"

	"crosspatch/internal/drivers"
	"crosspatch/internal/testenv"
)

var update = flag.Bool("update", false, "add new commands and flags to api/commands.txt")

func TestPromisedCommands(t *testing.T) {
	root := newRootCommand(drivers.All())
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	var lines []string
	for _, command := range append(root.Commands(), root) {
		path := command.CommandPath()
		lines = append(lines, path)
		command.Flags().VisitAll(func(f *pflag.Flag) {
			if f.Hidden {
				return
			}
			lines = append(lines, fmt.Sprintf("%s --%s %s", path, f.Name, f.Value.Type()))
			if f.Shorthand != "" {
				lines = append(lines, fmt.Sprintf("%s -%s is --%s", path, f.Shorthand, f.Name))
			}
		})
	}
	testenv.Promised(t, "commands.txt", lines, *update)
}
