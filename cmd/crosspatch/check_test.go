package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

func TestCheckNamesFaultsOnStandardError(t *testing.T) {
	path := tempFile(t, "g.yaml", "mcptt: {identity: sip:a@b.example}\nlog: {levl: info}\n")
	got := invoke(t, "check", "-c", path, "--json")
	if want := (outcome{1, "", path + `:2: log: unknown key "levl"; did you mean "level"?` + "\n"}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	invoke(t, "check", "-c", path+".absent").expect(t, 1, "no such file", "crosspatch init")
}

func TestCheckPrintsRadiosAsJSON(t *testing.T) {
	list := tempFile(t, "radios.csv", "Radio ID;Alias\n0201;Engine 1\n")
	got := invoke(t, "check", "--json", "-c", tempFile(t, "g.yaml",
		"mcptt: {identity: sip:a@b.example}\nradios: {file: "+list+"}\n"))
	var printed struct {
		Radios struct{ List []map[string]any }
	}
	if err := json.Unmarshal([]byte(got.stdout), &printed); err != nil {
		t.Fatal(err, got.stderr)
	}
	if list := printed.Radios.List; len(list) != 1 || list[0]["mcptt_id"] != "sip:201@b.example" {
		t.Errorf("the list is %v", list)
	}
}

func TestCheckAcceptsTheFormatsDefiningExample(t *testing.T) {
	example, err := os.ReadFile(testenv.Shared(t, "gateway.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	path := tempFile(t, "gateway.yaml", string(example))
	if err := os.WriteFile(filepath.Join(filepath.Dir(path), "radios.csv"), []byte("unit\n201\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	invoke(t, "check", "-c", path).expect(t, 0, "is valid: 1 peer, 4 channels, 2 groups, 1 listed radio, 2 users")
}

func TestCheckAcceptsTheShippedExamples(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Root(t), "configs", "*.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	checked := 0
	for _, path := range paths {
		if text, err := os.ReadFile(path); err != nil || strings.Contains(string(text), "\nmcptt:") {
			invoke(t, "check", "-c", path).expect(t, 0, "is valid")
			checked++
		}
	}
	if checked == 0 {
		t.Error("configs holds no example")
	}
}
