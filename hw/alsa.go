package hw

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"crosspatch/internal/usrp"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

const (
	// playBuffer is what the card holds, and so the delay that it adds. aplay starts to play once it is full.
	playBuffer = 80 * time.Millisecond
	// captureBuffer adds no delay, because each frame is handed over as it ends.
	captureBuffer = 500 * time.Millisecond
	// captureSilence is how long arecord may give nothing before it counts as dead.
	captureSilence = 3 * time.Second
	// settleFrames are captured before the card counts as up, by when an aplay that cannot open it has said so.
	settleFrames = 10
)

// soundCard runs arecord and aplay as a pair: when either dies, both are restarted.
type soundCard struct {
	name     string
	options  AudioOptions
	playback atomic.Pointer[playback]
	inTurn   atomic.Bool
}

type playback struct {
	pipe *os.File
	fail context.CancelCauseFunc
}

func (c *soundCard) Run(ctx context.Context) {
	defer UnkeyOnPanic()
	c.options.keepOpen(ctx, c.name, lmr.AudioRestart, func(up func()) error { return c.serve(ctx, up) })
}

func (c *soundCard) serve(ctx context.Context, up func()) error {
	captured, recorderOutput, err := os.Pipe()
	if err != nil {
		return err
	}
	defer closeAll(captured, recorderOutput)
	playerInput, played, err := os.Pipe()
	if err != nil {
		return err
	}
	defer closeAll(playerInput, played)
	// The default pipe would hide a hung aplay for four seconds of keyed silence.
	_, _ = unix.FcntlInt(playerInput.Fd(), unix.F_SETPIPE_SZ, 4096)

	ctx, fail := context.WithCancelCause(ctx)
	recorder := alsaCommand(ctx, "arecord", c.name, captureBuffer)
	player := alsaCommand(ctx, "aplay", c.name, playBuffer)
	recorder.Stdout, player.Stdin = recorderOutput, playerInput
	var children sync.WaitGroup
	children.Go(func() { fail(runChild(recorder)) })
	children.Go(func() { fail(runChild(player)) })
	context.AfterFunc(ctx, func() { closeAll(captured, played) })

	fail(c.capture(captured, func() {
		c.playback.Store(&playback{pipe: played, fail: fail})
		up()
	}))
	c.playback.Store(nil)
	children.Wait()
	return context.Cause(ctx)
}

func (c *soundCard) capture(captured *os.File, settled func()) error {
	var data [usrp.FrameSize]byte
	var pcm [voice.Samples]int16
	for frames := int64(1); ; frames++ {
		_ = captured.SetReadDeadline(time.Now().Add(captureSilence))
		if _, err := io.ReadFull(captured, data[:]); err != nil {
			return fmt.Errorf("arecord gives no audio: %w", err)
		}
		if frames == settleFrames {
			settled()
		}
		usrp.DecodeSamples(&pcm, data[:])
		c.options.OnFrame(&pcm)
	}
}

func (c *soundCard) Send(pcm *[voice.Samples]int16) error {
	c.inTurn.Store(true)
	return c.play(usrp.AppendSamples(make([]byte, 0, usrp.FrameSize), pcm))
}

func (c *soundCard) play(data []byte) error {
	p := c.playback.Load()
	if p == nil {
		return ErrDown
	}
	_ = p.pipe.SetWriteDeadline(time.Now().Add(time.Second))
	if _, err := p.pipe.Write(data); err != nil {
		err = fmt.Errorf("aplay takes no audio: %w", err)
		p.fail(err)
		return err
	}
	return nil
}

// End never fails: a card that is down plays nothing, which is all that an unkey asks.
func (c *soundCard) End() error {
	// Silence pushes the last speech through aplay's buffer.
	if c.inTurn.Swap(false) && c.play(make([]byte, int(playBuffer/voice.FrameTime)*usrp.FrameSize)) == nil {
		time.Sleep(2 * playBuffer)
	}
	return nil
}

func alsaCommand(ctx context.Context, program, card string, buffer time.Duration, more ...string) *exec.Cmd {
	microseconds := func(d time.Duration) string { return strconv.FormatInt(d.Microseconds(), 10) }
	command := exec.CommandContext(ctx, program, append([]string{
		"-q", "-D", card, "-t", "raw", "-f", "S16_LE", "-r", "8000", "-c", "1",
		"-F", microseconds(voice.FrameTime), "-B", microseconds(buffer),
	}, more...)...)
	// Its own process group keeps a Ctrl-C from cutting the audio before the gateway has unkeyed.
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	command.WaitDelay = time.Second
	return command
}

var errEnded = errors.New("ended")

// runChild returns why the program ended, with its last words.
func runChild(command *exec.Cmd) error {
	// The kernel sends Pdeathsig when the parent thread ends, so that thread must outlive the child.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var complaint lastBytes
	command.Stderr = &complaint
	err := command.Run()
	if err == nil {
		err = errEnded
	}
	if words := strings.Join(strings.Fields(string(complaint)), " "); words != "" {
		return fmt.Errorf("%s: %w: %s", command.Args[0], err, words)
	}
	return fmt.Errorf("%s: %w", command.Args[0], err)
}

// lastBytes keeps the end of what is written to it.
type lastBytes []byte

func (b *lastBytes) Write(data []byte) (int, error) {
	const kept = 200
	*b = append(*b, data...)
	*b = (*b)[max(0, len(*b)-kept):]
	return len(data), nil
}

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}

// diagnoseALSA records for a moment. It plays nothing, because sound keys a radio that has VOX.
func diagnoseALSA(ctx context.Context, card string) []lmr.Problem {
	for _, program := range []string{"arecord", "aplay"} {
		if _, err := exec.LookPath(program); err != nil {
			return []lmr.Problem{{Key: "audio.alsa", Message: program + " is not installed",
				Cure: "apt install alsa-utils"}}
		}
	}
	ctx, cancel := context.WithTimeout(ctx, captureSilence)
	defer cancel()
	if err := runChild(alsaCommand(ctx, "arecord", card, captureBuffer, "-s", "800")); !errors.Is(err, errEnded) {
		return []lmr.Problem{{Key: "audio.alsa", Message: err.Error(),
			Cure: "see arecord -L; the user needs the audio group; a running gateway keeps its card busy"}}
	}
	return nil
}
