// Package testenv gives tests what lies outside the repository: others' sample data and outside tools.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Root returns the repository's top folder.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the working directory")
		}
		dir = parent
	}
}

// Shared returns the path of a file in the folder of outside material: CROSSPATCH_SHARED, or else ../shared.
// Without that folder the test is skipped, or fails when CI is true.
func Shared(t testing.TB, path ...string) string {
	t.Helper()
	dir := os.Getenv("CROSSPATCH_SHARED")
	if dir == "" {
		dir = filepath.Join(Root(t), "..", "shared")
	}
	if _, err := os.Stat(filepath.Join(dir, "data")); err != nil {
		missing(t, "the sample data is not in "+dir+"; set CROSSPATCH_SHARED to its folder")
	}
	return filepath.Join(append([]string{dir}, path...)...)
}

// Tool returns the path of an outside program. Without it the test is skipped, or fails when CI is true.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		missing(t, name+" is not installed; make test installs it")
	}
	return path
}

func missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
