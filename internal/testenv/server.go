package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Server returns the path of a program that make test unpacks instead of installing: etcd, kamailio, prometheus,
// promtool or rtpengine. Kamailio finds its modules, tls among them, by their bare names. Always give a server a
// configuration that listens on loopback only. Without the program the test is skipped, or fails when CI is true.
func Server(t testing.TB, name string) string {
	t.Helper()
	cache := os.Getenv("CROSSPATCH_CACHE")
	if cache == "" {
		user, err := os.UserCacheDir()
		if err != nil {
			t.Fatal(err)
		}
		cache = filepath.Join(user, "crosspatch")
	}
	if launcher, err := exec.LookPath(filepath.Join(cache, "servers", "launch", name)); err == nil {
		return launcher
	}
	return Tool(t, name)
}
