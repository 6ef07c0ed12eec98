package e2e

import (
	bytewise "encoding/binary"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/cable"
	"crosspatch/internal/sim/quantar"
	"crosspatch/internal/sim/server"
	"crosspatch/internal/sim/terminal"
	"crosspatch/internal/testenv"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
	"crosspatch/media/voice"
)

func cableSite(t *testing.T, g *process, keys string, edits ...string) *server.Server {
	t.Helper()
	peer := startServer(t, g, server.Options{})
	g.start(strings.NewReplacer(edits...).Replace(county(peer.Address().String()) + cableChannel(keys) + localGroup("cable: 819")))
	g.awaitChannel("cable", true)
	return peer
}

func TestV24CarriesAPositionAndAPrivateCall(t *testing.T) {
	t.Parallel()
	g, q := newGateway(t), quantar.New(t, quantar.Board)
	peer := cableSite(t, g, "driver: v24, port: "+q.Path)
	speech := media.EncodeIMBE(syllables(3))
	must(t, q.Talk(soon(t), air.Call{Unit: 201, Target: 9001, Frames: speech}))
	expectSyllables(t, awaitTurn(t, peer, radio201).PCM, 3)
	must(t, peer.PrivatePhone(medic1, radio201).Speak(soon(t), syllables(1)))
	got(q.Wait(soon(t), func(s air.State) bool { return s.Last().Target == 201 && s.Last().Ended })).orFail(t)

	where := lmr.Position{Latitude: -33.8688, Longitude: 151.2093}
	must(t, q.Talk(soon(t), air.Call{Unit: 197, Talkgroup: 819, Frames: speech, Emergency: true, Position: where}))
	awaitRequest(t, peer, "the position", func(r mcptt.Request) bool {
		return r.Info.Alert == mcptt.True && r.Location.Known && int(r.Location.Longitude*1000) == 151209
	})
}

func TestTETRAEmergenciesFloorAndPrivateCalls(t *testing.T) {
	t.Parallel()
	g, audio := newGateway(t), cable.NewUSRP(t)
	term, serial := terminal.OnCable(t)
	peer := cableSite(t, g, "driver: tetra-pei, port: "+serial.Path+", audio: "+audio.YAML(), "unit: 9000", "unit: "+strconv.Itoa(terminal.ISSI))

	term.PrivateCall(201, 0)
	term.Await(t, "the answer", func(s terminal.State) bool { return s.Call.Connected })
	term.Talk(201)
	audio.Talk(syllables(2))
	term.Cease()
	expectSyllables(t, awaitTurn(t, peer, radio201).PCM, 2)
	peer.PrivatePhone(dispatcher, radio201).HangUp()
	term.Await(t, "the release", func(s terminal.State) bool { return s.Call.Instance == 0 })

	term.SetPolicy(terminal.Deny)
	phone := peer.Phone(medic1, rescueID)
	if phone.Speak(soon(t), syllables(80)) == nil {
		t.Error("the network refused the floor, but the phone kept it")
	}
	term.SetPolicy(terminal.Grant)
	ctx, spoke := soon(t), make(chan error, 1)
	got(phone.Declare(ctx, &mcptt.Location{})).orFail(t)
	go func() { spoke <- phone.Speak(ctx, syllables(4)) }()
	term.Await(t, "an emergency call", func(s terminal.State) bool { return s.Keyed && s.Call.Priority == 15 })
	must(t, <-spoke)
	term.Await(t, "an emergency status", func(s terminal.State) bool {
		return !s.Keyed && slices.Contains(s.Messages, terminal.Message{To: 819, Status: true, Hex: "0000"})
	})

	term.GroupCall(197, 819, 15)
	term.Talk(197)
	g.awaitGroup("rescue", "priority 15 is an emergency", func(v iwf.GroupView) bool { return slices.Contains(v.InEmergency, radio197) })
}

// deviceServer puts a serial port on a TCP socket, and returns its address.
func deviceServer(t *testing.T, path string) string {
	must(t, exec.Command("stty", "-F", path, "raw", "-echo").Run())
	port := got(os.OpenFile(path, os.O_RDWR|syscall.O_NOCTTY, 0)).orFail(t)
	listener := got(net.Listen("tcp", "127.0.0.1:0")).orFail(t)
	t.Cleanup(func() {
		listener.Close()
		port.Close()
	})
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			go func() { _, _ = io.Copy(conn, port) }()
			_, _ = io.Copy(port, conn)
		}
	}()
	return "tcp://" + listener.Addr().String()
}

func TestKenwoodPollsAndTexts(t *testing.T) {
	t.Parallel()
	for name, connect := range map[string]func(*testing.T, *process, string) string{
		"through a device server": func(t *testing.T, _ *process, path string) string { return deviceServer(t, path) },
		"with 1100 files open": func(_ *testing.T, g *process, path string) string {
			g.wrap = []string{"bash", "-c", `ulimit -n 4096; for n in $(seq 3 1100); do eval "exec $n</dev/null"; done; exec "$@"`, "-"}
			return path
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, radio := newGateway(t), cable.NewKenwood(t)
			peer := cableSite(t, g, "driver: kenwood, system: nxdn, port: "+connect(t, g, radio.Path)+", audio: "+cable.NewUSRP(t).YAML())
			radio.Send("junk\x02$PKN")
			radio.Sentence("PKNID,00,U03001,224,00,")
			radio.Expect("gR3U03001")
			radio.Sentence("PKNSH,3915.0000,N,12100.0000,W,120000,A,U03001,")
			awaitRequest(t, peer, "the polled position", func(r mcptt.Request) bool {
				return r.Info.CallingUser == "sip:3001@lmr.example" && r.Location != nil && r.Location.Known
			})
			got(peer.Phone(medic1, rescueID).Alert(soon(t), mcptt.Location{})).orFail(t)
			radio.Expect("EMERGENCY medic1")
		})
	}
}

// The programs stand in for a sound card: one copies a pipe that the test fills in real time, the other fills a file.
func TestVOXOnASoundCardThatDies(t *testing.T) {
	t.Parallel()
	g, dir := newGateway(t), t.TempDir()
	must(t, syscall.Mkfifo(filepath.Join(dir, "in"), 0o600))
	for program, command := range map[string]string{"arecord": "cat " + dir + "/in", "aplay": "cat >>" + dir + "/out"} {
		must(t, os.WriteFile(filepath.Join(dir, program), []byte("#!/bin/sh\necho $$ >$0.pid\nexec "+command+"\n"), 0o700))
	}
	g.env = []string{"PATH=" + dir + ":" + os.Getenv("PATH")}
	microphone, speech := got(os.OpenFile(filepath.Join(dir, "in"), os.O_RDWR, 0)).orFail(t), make(chan []int16, 100)
	t.Cleanup(func() { microphone.Close() })
	go func() {
		clock := time.NewTicker(voice.FrameTime)
		defer clock.Stop()
		for range clock.C {
			frame := make([]int16, voice.Samples)
			if len(speech) > 0 {
				frame = <-speech
			}
			if bytewise.Write(microphone, bytewise.LittleEndian, frame) != nil {
				return
			}
		}
	}()
	peer := cableSite(t, g, "driver: analog, ptt: none, default_unit: 197, mdc: {send_id: false}, audio: {alsa: 'plughw:1,0'}")

	pid := got(os.ReadFile(filepath.Join(dir, "arecord.pid"))).orFail(t)
	must(t, syscall.Kill(got(strconv.Atoi(strings.TrimSpace(string(pid)))).orFail(t), syscall.SIGKILL))
	testenv.Eventually(t, "the programs are restarted", func() bool {
		return g.metric(`crosspatch_channel_faults_total{channel="cable",kind="audio_restart"}`) >= 1
	})
	g.awaitChannel("cable", true)
	for frame := range slices.Chunk(syllables(3), voice.Samples) {
		speech <- frame
	}
	expectSyllables(t, awaitTurn(t, peer, radio197).PCM, 3)

	must(t, peer.Phone(medic1, rescueID).Speak(soon(t), syllables(2)))
	testenv.Eventually(t, "the transmission ends", func() bool { return g.metric(`crosspatch_transmit_seconds_total{channel="cable"}`) > 0 })
	played := got(os.ReadFile(filepath.Join(dir, "out"))).orFail(t)
	pcm := make([]int16, len(played)/2)
	got(bytewise.Decode(played, bytewise.LittleEndian, pcm)).orFail(t)
	expectSyllables(t, pcm, 2)
}
