package main

import "testing"

func TestBenchNamesBadInput(t *testing.T) {
	invoke(t, "bench", "speed").expect(t, 1, `no part "speed"`, "capacity")
	invoke(t, "bench", "--wav", "missing.wav").expect(t, 1, "missing.wav")
	invoke(t, "bench", "--rtpengine", t.TempDir()+"/missing").expect(t, 1, "rtpengine cannot be run")
}
