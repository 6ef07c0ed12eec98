package hw

import (
	"bytes"
	"encoding/hex"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/sim/cable"
	"crosspatch/internal/usrp"
	"crosspatch/lmr"
	"crosspatch/media/voice"
)

func ramp(first int16) (pcm [voice.Samples]int16) {
	for i := range pcm {
		pcm[i] = first + int16(i)
	}
	return pcm
}

// runAudio records each frame as "f" and its first sample's low byte, and each change of the keyed flag as "+" or "-".
func runAudio(t *testing.T, settings AudioSettings) (Audio, *witness, func()) {
	w := newWitness(t)
	audio, err := NewAudio(settings, AudioOptions{
		Observer: w.observer(),
		OnFrame:  func(pcm *[voice.Samples]int16) { w.take([]byte{'f', byte(pcm[0])}) },
		OnKeyed:  func(keyed bool) { w.take([]byte(map[bool]string{true: "+", false: "-"}[keyed])) },
	})
	if err != nil {
		t.Fatal(err)
	}
	return audio, w, start(t, audio.Run)
}

func TestUSRPLayout(t *testing.T) {
	pcm := ramp(0x0102)
	keyed := "55535250" + "00000007" + "00000000" + "00000001" + strings.Repeat("00", 16) + "02010301"
	if got := usrp.Packet(7, &pcm); len(got) != 352 || !strings.HasPrefix(hex.EncodeToString(got), keyed) {
		t.Errorf("a voice packet is %x", got)
	}
	if got := hex.EncodeToString(usrp.Packet(8, nil)); got != "55535250"+"00000008"+strings.Repeat("00", 24) {
		t.Errorf("an unkey is %s", got)
	}
}

func TestUSRPBothWays(t *testing.T) {
	far := cable.NewUSRP(t)
	settings := AudioSettings{USRP: &USRPSettings{Listen: far.Listen, Send: far.Send}}
	audio, w, stop := runAudio(t, settings)
	w.next(true)
	a, b := ramp('a'), ramp('b')
	far.Talk(append(a[:], b[:]...))
	w.awaitData("+fafb-")
	far.Stream(b[:], true)
	w.awaitData("+fb-")

	for _, err := range []error{audio.Send(&a), audio.End(), audio.End()} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if got := far.NextTurn(); !slices.Equal(got, a[:]) {
		t.Errorf("the far end got %v", got)
	}
	if _, err := NewAudio(settings, AudioOptions{}); err == nil || keysOf(settings.Diagnose(t.Context())) == "" {
		t.Error("a port in use went unnoticed")
	}

	if err := audio.Send(&a); err != nil {
		t.Fatal(err)
	}
	far.AwaitKeyed(true)
	stop()
	if err := settings.Unkey(); err != nil {
		t.Fatal(err)
	}
	far.AwaitKeyed(false)
}

func TestUSRPIgnoresOtherHostsAndOtherPackets(t *testing.T) {
	far := cable.NewUSRP(t)
	_, w, _ := runAudio(t, AudioSettings{USRP: &USRPSettings{Listen: far.Listen, Send: far.Send}})
	send := func(host string, packet []byte) {
		from := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(host + ":0"))
		socket, err := net.DialUDP("udp", from, net.UDPAddrFromAddrPort(far.Listen))
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = socket.Close() }()
		if _, err := socket.Write(packet); err != nil {
			t.Fatal(err)
		}
	}
	wrong, right := ramp('x'), ramp('a')
	text := usrp.Packet(0, &wrong)
	text[20] = 2
	send("127.0.0.2", usrp.Packet(0, &wrong))
	send("127.0.0.1", text)
	send("127.0.0.1", usrp.Packet(0, &wrong)[:100])
	send("127.0.0.1", usrp.Packet(0, &right))
	w.awaitData("+fa-")
	for _, counter := range []lmr.Counter{lmr.ForeignPacket, lmr.UnknownFrame, lmr.BadFrame} {
		w.awaitCount(counter, 1)
	}
	w.locked(func() {
		if string(w.data) != "+fa-" {
			t.Errorf("heard %q", w.data)
		}
	})
}

func TestAudioSettings(t *testing.T) {
	usrp := func(listen, send string) *USRPSettings {
		return &USRPSettings{Listen: netip.MustParseAddrPort(listen), Send: netip.MustParseAddrPort(send)}
	}
	for settings, want := range map[AudioSettings]string{
		{ALSA: "plughw:1,0"}:                     "",
		{USRP: usrp("0.0.0.0:1", "127.0.0.1:2")}: "",
		{}:                                       "audio",
		{ALSA: "x", USRP: &USRPSettings{}}:       "audio",
		{ALSA: "x\x00"}:                          "audio.alsa",
		{USRP: &USRPSettings{}}:                  "audio.usrp.listen audio.usrp.send",
		{USRP: usrp("0.0.0.0:1", "127.0.0.1:1")}: "audio.usrp.send",
		{USRP: usrp("127.0.0.1:1", "0.0.0.0:2")}: "audio.usrp.send",
		{USRP: usrp("127.0.0.1:1", "[::1]:2")}:   "audio.usrp.send",
	} {
		if got := keysOf(settings.Check()); got != want {
			t.Errorf("%+v: problems with %q, want %q", settings, got, want)
		}
	}
}

func FuzzUSRP(f *testing.F) {
	pcm := ramp(0)
	f.Add(usrp.Packet(1, &pcm))
	f.Add(usrp.Packet(2, nil))
	f.Fuzz(func(t *testing.T, packet []byte) {
		_, samples, err := usrp.Parse(packet)
		if err != nil || len(samples) == 0 {
			return
		}
		var pcm [voice.Samples]int16
		if usrp.DecodeSamples(&pcm, samples); !bytes.Equal(usrp.AppendSamples(nil, &pcm), packet[usrp.HeaderSize:]) {
			t.Errorf("the samples of %x changed", packet)
		}
	})
}
