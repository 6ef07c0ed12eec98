package hw

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"crosspatch/lmr"
	"crosspatch/media/voice"
)

// AudioSettings names a radio's audio path: a sound card or USRP, but not both.
type AudioSettings struct {
	ALSA string        `yaml:"alsa" doc:"The sound card as arecord and aplay name it, such as plughw:1,0."`
	USRP *USRPSettings `yaml:"usrp" doc:"Audio over UDP, as AllStar and dvmbridge speak it."`
}

// USRPSettings names the two ends of a USRP link.
type USRPSettings struct {
	Listen netip.AddrPort `yaml:"listen" doc:"Our address."`
	Send   netip.AddrPort `yaml:"send" doc:"The far end's address. Audio is taken from this host only."`
}

// Check validates the values. Its keys assume that the settings are under "audio".
func (s AudioSettings) Check() []lmr.Problem {
	const cure = "give either alsa: plughw:1,0 or usrp: {listen: 127.0.0.1:32001, send: 127.0.0.1:34001}"
	switch {
	case s.ALSA == "" && s.USRP == nil:
		return []lmr.Problem{{Key: "audio", Message: "no audio path is named", Cure: cure}}
	case s.ALSA != "" && s.USRP != nil:
		return []lmr.Problem{{Key: "audio", Message: "both alsa and usrp are named", Cure: cure}}
	case s.USRP != nil:
		return s.USRP.check()
	case strings.ContainsFunc(s.ALSA, unicode.IsControl):
		return []lmr.Problem{{Key: "audio.alsa", Message: fmt.Sprintf("%q is no sound card's name", s.ALSA),
			Cure: "arecord -L lists the names"}}
	}
	return nil
}

func (s USRPSettings) check() []lmr.Problem {
	listen, send := s.Listen.Addr().Unmap(), s.Send.Addr().Unmap()
	var problems []lmr.Problem
	add := func(key, message, cure string) {
		problems = append(problems, lmr.Problem{Key: "audio.usrp." + key, Message: message, Cure: cure})
	}
	if !s.Listen.IsValid() || s.Listen.Port() == 0 {
		add("listen", "our address and port are needed", "give them as in 127.0.0.1:32001")
	}
	switch {
	case !s.Send.IsValid() || s.Send.Port() == 0 || send.IsUnspecified() || send.IsMulticast():
		add("send", "the far end's own address and port are needed", "give them as in 127.0.0.1:34001")
	case s.Send.Port() == s.Listen.Port() && (send == listen || listen.IsUnspecified() && send.IsLoopback()):
		add("send", "this is our own address, so we would hear ourselves", "give the far end's address")
	case listen.IsValid() && !listen.IsUnspecified() && listen.Is4() != send.Is4():
		add("send", "one of listen and send is IPv4 and the other IPv6", "use one family for both")
	}
	return problems
}

// Diagnose checks that the audio path can be used. It plays nothing and sends nothing.
func (s AudioSettings) Diagnose(ctx context.Context) []lmr.Problem {
	if s.USRP != nil {
		return s.USRP.diagnose()
	}
	return diagnoseALSA(ctx, s.ALSA)
}

// Unkey tells a USRP far end to stop transmitting, while no Audio is running. For a sound card it does nothing.
func (s AudioSettings) Unkey() error {
	if s.USRP == nil {
		return nil
	}
	return s.USRP.unkey()
}

// AudioOptions says where received audio goes. The functions are called one at a time, and must not block.
type AudioOptions struct {
	Observer
	// OnFrame gets each 20 ms of received audio, valid only during the call. A sound card gives frames all the time.
	OnFrame func(*[voice.Samples]int16)
	// OnKeyed follows USRP's keyed flag: true before a turn's first frame, and false after its last frame or after
	// half a second without one. It is never called for a sound card.
	OnKeyed func(bool)
}

// Audio is a radio's audio path. It restarts itself.
type Audio interface {
	// Run serves the path until ctx ends, and then frees it. A Keyer that uses it must be closed before that.
	Run(ctx context.Context)
	// Send plays one frame, and over USRP keys the far end. The caller paces the frames.
	// It fails while the path is down, and blocks for at most a second.
	Send(*[voice.Samples]int16) error
	// End ends a turn: it unkeys a USRP far end, or waits 160 ms for a sound card to play what it holds.
	// A second End does nothing unless a frame was sent in between.
	End() error
}

// NewAudio makes an Audio. It fails only if USRP's address cannot be bound.
func NewAudio(settings AudioSettings, options AudioOptions) (Audio, error) {
	options.Observer = options.withDefaults()
	if options.OnFrame == nil {
		options.OnFrame = func(*[voice.Samples]int16) {}
	}
	if options.OnKeyed == nil {
		options.OnKeyed = func(bool) {}
	}
	if settings.USRP != nil {
		return listenUSRP(*settings.USRP, options)
	}
	return &soundCard{name: settings.ALSA, options: options}, nil
}
