package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"crosspatch/internal/drivers"
	"crosspatch/lmr"
)

// outcome is what a command line gave.
type outcome struct {
	status         int
	stdout, stderr string
}

func invokeWith(t *testing.T, protocols []lmr.Protocol, args ...string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	status := execute(t.Context(), protocols, args, &stdout, &stderr)
	return outcome{status, stdout.String(), stderr.String()}
}

func invoke(t *testing.T, args ...string) outcome {
	t.Helper()
	return invokeWith(t, drivers.All(), args...)
}

// expect checks the exit status, and that the output or the errors hold each text.
func (o outcome) expect(t *testing.T, status int, texts ...string) {
	t.Helper()
	if o.status != status {
		t.Errorf("the exit status is %d, want %d:\n%s%s", o.status, status, o.stdout, o.stderr)
	}
	for _, text := range texts {
		if !strings.Contains(o.stdout+o.stderr, text) {
			t.Errorf("%q is not in:\n%s%s", text, o.stdout, o.stderr)
		}
	}
}

func tempFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	for _, command := range newRootCommand(drivers.All()).Commands() {
		invoke(t, command.Name(), "--help").expect(t, 0, "Examples:", "crosspatch "+command.Name())
		invoke(t).expect(t, 0, command.Short)
	}
}

func TestMistypedCommandLines(t *testing.T) {
	invoke(t, "chekc").expect(t, 1, "Did you mean", "check")
	invoke(t, "check", "--jsn").expect(t, 1, "--jsn", "see crosspatch check --help")
	invoke(t, "check", "gateway.yaml").expect(t, 1, "usage: crosspatch check -c FILE")
	invoke(t, "run", "gateway.yaml").expect(t, 1, "usage: crosspatch run -c FILE")
	invoke(t, "start").expect(t, 1, "Did you mean", "run")
	invoke(t, "demo", "--listen", "127.0.0.1:0").expect(t, 1, "for --serve only")
}

func TestCompletion(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish"} {
		invoke(t, "completion", shell).expect(t, 0, "__complete")
	}
	invoke(t, "__complete", "un").expect(t, 0, "unkey\t")
	invoke(t, "__complete", "init", "df").expect(t, 0, "dfsi\t")
	invoke(t, "__complete", "check", "-c", "").expect(t, 0, "yaml\nyml\n")
}

func TestVersion(t *testing.T) {
	release = "1.2.3"
	t.Cleanup(func() { release = "" })
	invoke(t, "version").expect(t, 0, "crosspatch 1.2.3 (go")
	invoke(t, "--version").expect(t, 0, "crosspatch 1.2.3 (go")
}
