package main

import (
	"path/filepath"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/media"
)

func TestDecodeWritesLinesAndSpeech(t *testing.T) {
	capture, folder := testenv.Shared(t, "data", "p25", "issi-lab", "subnet_test.pcap"), t.TempDir()
	wav := filepath.Join(folder, "subnet_test-001-issi.wav")
	invoke(t, "decode", capture, "--out", folder).expect(t, 0, "INVITE, talkgroup 819", "VOICE 2.34 s", wav)
	if pcm, err := media.ReadSpeech(wav); err != nil || len(pcm) != 117*160 {
		t.Errorf("the file has %d samples: %v", len(pcm), err)
	}
}

func TestDecodeNamesWhatIsWrong(t *testing.T) {
	notes := tempFile(t, "notes.txt", "nothing to do with radio\n")
	invoke(t, "decode", notes).expect(t, 1, "notes.txt: no protocol", "--protocol")
	invoke(t, "decode", notes, "--protocol", "dmr").expect(t, 1, `"dmr" is not a protocol`)
	invoke(t, "decode", notes+".gone").expect(t, 1, "no such file")
	invoke(t, "decode", t.TempDir()).expect(t, 1, "is a directory")
	invoke(t, "decode").expect(t, 1, "usage: crosspatch decode FILE")
}
