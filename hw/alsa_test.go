package hw

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/internal/usrp"
	"crosspatch/lmr"
)

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o700); err != nil {
		t.Fatal(err)
	}
}

// TestRealALSAPrograms runs the real arecord and aplay on a card made of ALSA's file plugin.
func TestRealALSAPrograms(t *testing.T) {
	testenv.Tool(t, "arecord")
	dir := t.TempDir()
	heard, spoken := ramp('h'), ramp('s')
	writeFile(t, filepath.Join(dir, "in"), strings.Repeat(string(usrp.AppendSamples(nil, &heard)), 50))
	writeFile(t, filepath.Join(dir, "alsa.conf"), fmt.Sprintf(`pcm.radio { type asym
		capture.pcm { type file; slave.pcm { type null }; file "/dev/null"; infile "%[1]s/in"; format raw }
		playback.pcm { type file; slave.pcm { type null }; file "%[1]s/out"; format raw } }`, dir))
	t.Setenv("ALSA_CONFIG_PATH", filepath.Join(dir, "alsa.conf"))
	if problems := (AudioSettings{ALSA: "radio"}).Diagnose(t.Context()); problems != nil {
		t.Errorf("a working card: %v", problems)
	}
	problems := AudioSettings{ALSA: "absent"}.Diagnose(t.Context())
	if len(problems) != 1 || !strings.Contains(problems[0].Message, "absent") {
		t.Errorf("a missing card: %v", problems)
	}

	audio, w, _ := runAudio(t, AudioSettings{ALSA: "radio"})
	w.next(true)
	w.await("the recording", func() bool { return bytes.HasPrefix(w.data, []byte("fhfhfh")) })
	if err := errors.Join(audio.Send(&spoken), audio.End()); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the last frame to be played", func() bool {
		played, _ := os.ReadFile(filepath.Join(dir, "out"))
		return bytes.HasPrefix(played, usrp.AppendSamples(nil, &spoken))
	})
}

// fakeALSA puts an arecord and an aplay on the path that note their process IDs. This aplay never reads.
func fakeALSA(t *testing.T) (pidOf func(program string) int) {
	dir := t.TempDir()
	const header = "#!/bin/sh\necho $$ >$0.new; mv $0.new $0.pid\n"
	writeFile(
		t,
		filepath.Join(dir, "arecord"),
		header+"trap '' PIPE; while :; do head -c 3200 /dev/zero; sleep 0.2; done\n",
	)
	writeFile(t, filepath.Join(dir, "aplay"), header+"exec sleep 600\n")
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	return func(program string) (pid int) {
		path := filepath.Join(dir, program+".pid")
		testenv.Eventually(t, program+" to start", func() bool {
			text, _ := os.ReadFile(path)
			pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
			return pid > 0 && isRunning(pid)
		})
		return pid
	}
}

func isRunning(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !bytes.Contains(stat, []byte(") Z "))
}

func TestALSAProgramsAreRestarted(t *testing.T) {
	pidOf := fakeALSA(t)
	audio, w, stop := runAudio(t, AudioSettings{ALSA: "radio"})
	w.next(true)
	for _, program := range []string{"arecord", "aplay"} {
		if err := syscall.Kill(pidOf(program), syscall.SIGKILL); err != nil {
			t.Fatal(err)
		}
		if reason := w.next(false); !strings.HasPrefix(reason, program) {
			t.Errorf("the death of %s was reported as %q", program, reason)
		}
		w.next(true)
	}

	pcm, taken := ramp(0), 0
	for audio.Send(&pcm) == nil {
		taken++
	}
	if reason := w.next(false); !strings.Contains(reason, "aplay takes no audio") {
		t.Errorf("a hung aplay was reported as %q after %d frames", reason, taken)
	}
	w.next(true)
	w.awaitCount(lmr.AudioRestart, 3)

	recorder, player := pidOf("arecord"), pidOf("aplay")
	if stop(); isRunning(recorder) || isRunning(player) {
		t.Error("a program outlived Run")
	}
}

func TestALSAProgramsDieWithTheGateway(t *testing.T) {
	const marker = "CROSSPATCH_TEST_AS_GATEWAY"
	if os.Getenv(marker) != "" {
		audio, _ := NewAudio(AudioSettings{ALSA: "radio"}, AudioOptions{})
		audio.Run(t.Context())
	}
	pidOf := fakeALSA(t)
	gateway := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	gateway.Env = append(os.Environ(), marker+"=1")
	if err := gateway.Start(); err != nil {
		t.Fatal(err)
	}
	recorder, player := pidOf("arecord"), pidOf("aplay")
	_ = gateway.Process.Kill()
	_ = gateway.Wait()
	testenv.Eventually(t, "both programs to die", func() bool { return !isRunning(recorder) && !isRunning(player) })
}
