// Package espeak gives the simulated talkers something to say.
package espeak

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"crosspatch/media"
)

// Say returns the text as 8 kHz speech in one of espeak-ng's voices. If wav names a file, that is returned instead.
func Say(ctx context.Context, speaker, text, wav string) ([]int16, error) {
	if wav != "" {
		return media.ReadSpeech(wav)
	}
	dir, err := os.MkdirTemp("", "crosspatch-speech")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	wav = filepath.Join(dir, "spoken.wav")
	out, err := exec.CommandContext(ctx, "espeak-ng", "-v", speaker, "-w", wav, text).CombinedOutput()
	if errors.Is(err, exec.ErrNotFound) {
		return nil, errors.New("the speech needs espeak-ng: run sudo apt-get install espeak-ng, or give --wav FILE")
	}
	if err != nil {
		return nil, fmt.Errorf("espeak-ng: %w: %s", err, bytes.TrimSpace(out))
	}
	return media.ReadSpeech(wav)
}
