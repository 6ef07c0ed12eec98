package main

import (
	"path/filepath"
	"testing"

	"crosspatch/media"
)

func TestDemoBesideAGatewayNamesItsFlag(t *testing.T) {
	folder, taken := t.TempDir(), takenAddress(t)
	wav := filepath.Join(folder, "speech.wav")
	if err := media.WriteWAV(wav, make([]int16, 800), 8000); err != nil {
		t.Fatal(err)
	}
	invoke(t, "demo", "--serve", "--listen", taken, "--wav", wav, "--out", folder).
		expect(t, 1, "another program has "+taken, "--listen")
}
