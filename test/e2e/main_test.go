// Package e2e tests the built binary from outside: over loopback sockets and pseudo-terminals, with simulated
// equipment and with outside tools.
package e2e

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
)

// binary is the program under test. It has the race detector if the tests do.
var binary string

// parallelTests is more than the cores, because these tests mostly wait for speech to be played.
const parallelTests = 4

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", strconv.Itoa(parallelTests))
	flag.Parse()
	os.Exit(buildAndRun(m))
}

func buildAndRun(m *testing.M) int {
	if binary = os.Getenv("CROSSPATCH_BINARY"); binary != "" {
		return m.Run()
	}
	dir, err := os.MkdirTemp("", "crosspatch-e2e")
	if err != nil {
		fmt.Println(err)
		return 1
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "crosspatch")
	args := []string{"build", "-o", binary}
	if raceEnabled() {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, "crosspatch/cmd/crosspatch")...).CombinedOutput(); err != nil {
		fmt.Printf("building the gateway: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}

func raceEnabled() bool {
	info, _ := debug.ReadBuildInfo()
	return info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
