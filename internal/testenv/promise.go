package testenv

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Promised holds what the product offers against a list in the folder api. A listed line must stay for ever, and a new
// one must be listed: with update it is added.
func Promised(t testing.TB, list string, offered []string, update bool) {
	t.Helper()
	path := filepath.Join(Root(t), "api", list)
	text, err := os.ReadFile(path)
	if err != nil && (!update || !errors.Is(err, fs.ErrNotExist)) {
		t.Fatal(err)
	}
	listed := strings.FieldsFunc(string(text), func(c rune) bool { return c == '\n' })
	if broken := without(listed, offered); len(broken) > 0 {
		t.Errorf("api/%s promises what is gone or has changed:\n%s", list, strings.Join(broken, "\n"))
	}
	switch added := without(offered, listed); {
	case len(added) == 0:
	case !update:
		t.Errorf("api/%s lacks these; if they are to stay for ever, run make api:\n%s", list, strings.Join(added, "\n"))
	default:
		listed = slices.Compact(slices.Sorted(slices.Values(append(listed, added...))))
		if err := os.WriteFile(path, []byte(strings.Join(listed, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}
