package main

import (
	"fmt"
	"net"
	"strings"
	"testing"
)

func takenAddress(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener.Addr().String()
}

func TestRunThatCannotStartNamesTheDoctor(t *testing.T) {
	path := statusFile(t, fmt.Sprintf("listen: %q", takenAddress(t)), "")
	invoke(t, "run", "-c", path).expect(t, 1, "admin.listen", "address already in use", "crosspatch doctor -c "+path)

	mistaken := invoke(t, "run", "-c", statusFile(t, "", "gruops: {}\n"))
	mistaken.expect(t, 1, `did you mean "groups"?`)
	if strings.Contains(mistaken.stderr, "crosspatch doctor") {
		t.Errorf("a mistake in the file has its own cure:\n%s", mistaken.stderr)
	}
}
