package demo

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"crosspatch/internal/sim/air"
	"crosspatch/internal/sim/server"
	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
	"crosspatch/media"
	"crosspatch/media/voice"
)

const (
	// stepLimit is how long a step may take beyond its speech.
	stepLimit = 30 * time.Second
	// watchTime is the pause, when serving, in which to look at the open emergency, and again at the quiet after it.
	watchTime = 15 * time.Second
	// lookInterval spaces the looks at the group's state.
	lookInterval = 20 * time.Millisecond
)

var position = lmr.Position{Latitude: 40.0150, Longitude: -105.2705}

type step struct {
	title string
	play  func(context.Context) error
	// linger pauses after the step when serving.
	linger bool
}

func (s *stage) perform(ctx context.Context) error {
	steps := []step{
		{title: "The gateway connects to the station and affiliates to the group", play: s.connect},
		{title: "Radio 197 talks", play: s.radioTalks},
		{title: "The dispatcher's phone answers", play: s.phoneAnswers},
		{title: "Radio 197 declares an emergency, with its position", play: s.radioDeclares, linger: true},
		{title: "Radio 197 cancels", play: s.radioCancels, linger: true},
	}
	for first := 0; ; first = 1 {
		for i := first; i < len(steps); i++ {
			s.say("\n%d. %s", i+1, steps[i].title)
			if err := s.play(ctx, steps[i]); err != nil {
				if s.options.Serve && ctx.Err() != nil {
					return nil //nolint:nilerr // Ctrl-C is how serving ends
				}
				return fmt.Errorf("step %d: %w", i+1, err)
			}
		}
		if !s.options.Serve {
			s.say("\nDone. What each side heard is in %s.", s.options.Out)
			return nil
		}
	}
}

func (s *stage) play(ctx context.Context, step step) error {
	limited, cancel := context.WithTimeout(ctx, stepLimit+s.script.longest())
	defer cancel()
	if err := step.play(limited); err != nil || !step.linger || !s.options.Serve {
		return err
	}
	return air.SleepUntil(ctx, time.Now().Add(watchTime))
}

func (s *stage) connect(ctx context.Context) error {
	if err := s.station.WaitConnected(ctx); err != nil {
		return err
	}
	return s.awaitGroup(ctx, func(group iwf.GroupView) bool { return group.Affiliated > 0 })
}

func (s *stage) radioTalks(ctx context.Context) error {
	return s.talk(ctx, air.Call{Frames: s.script.routine}, "1-phone-heard-radio.wav")
}

func (s *stage) talk(ctx context.Context, call air.Call, file string) error {
	began := time.Now()
	call.Unit, call.Talkgroup = radioUnit, talkgroup
	if err := s.station.Talk(ctx, call); err != nil {
		return err
	}
	turn, err := s.server.WaitTurn(ctx, func(turn server.Turn) bool { return turn.Done && turn.Start.After(began) })
	if err != nil {
		return err
	}
	return s.keep(file, turn.PCM, "the phone heard "+turn.Talker)
}

func (s *stage) phoneAnswers(ctx context.Context) error {
	before := len(s.station.State().Transmissions)
	if err := s.server.Phone(phoneID, groupID).Speak(ctx, s.script.answer); err != nil {
		return err
	}
	state, err := s.station.Wait(ctx, func(state air.State) bool {
		return len(state.Transmissions) > before && state.Last().Unit == phoneUnit && state.Last().Ended
	})
	if err != nil {
		return err
	}
	pcm := media.DecodeFrames(state.Last().Frames)
	return s.keep("2-radio-heard-phone.wav", pcm, fmt.Sprintf("the radios heard unit %d", state.Last().Unit))
}

func (s *stage) radioDeclares(ctx context.Context) error {
	before := len(s.server.Requests())
	call := air.Call{Frames: s.script.mayday, Emergency: true, Position: position, PositionFirst: true}
	if err := s.talk(ctx, call, "3-phone-heard-emergency.wav"); err != nil {
		return err
	}
	for _, request := range s.server.Requests()[before:] {
		if where := request.Location; request.Info.Alert == mcptt.True && where != nil && where.Known {
			s.result("the phone shows an emergency of %s at %.4f, %.4f", request.Info.CallingUser, where.Latitude, where.Longitude)
			return nil
		}
	}
	return fmt.Errorf("the server got no alert with a position from %s", radioID)
}

func (s *stage) radioCancels(ctx context.Context) error {
	if err := s.station.Alarm(ctx, lmr.Alarm{Unit: radioUnit, Talkgroup: talkgroup, Cancel: true}); err != nil {
		return err
	}
	err := s.awaitGroup(ctx, func(group iwf.GroupView) bool { return !group.Emergency && len(group.Alerts) == 0 })
	if err == nil {
		s.result("the server has confirmed that the emergency and the alert are over")
	}
	return err
}

func (s *stage) awaitGroup(ctx context.Context, wanted func(iwf.GroupView) bool) error {
	for {
		group, err := s.service.Gateway.Group(ctx, groupName)
		if err != nil || wanted(group) {
			return err
		}
		if err := air.SleepUntil(ctx, time.Now().Add(lookInterval)); err != nil {
			return err
		}
	}
}

func (s *stage) keep(file string, pcm []int16, who string) error {
	path := filepath.Join(s.options.Out, file)
	if err := media.WriteWAV(path, pcm, sampleRate); err != nil {
		return err
	}
	s.result("%s for %.1f s: %s", who, (time.Duration(len(pcm)/voice.Samples) * voice.FrameTime).Seconds(), path)
	return nil
}
