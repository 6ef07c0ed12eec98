package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"crosspatch/lmr"
	"crosspatch/mcptt/floor"
)

// probeRest parts the probes. It shares no factor with a frame's 20 ms, so that they meet every phase of the load.
const probeRest = 13 * time.Millisecond

type signalling struct{ emergencies, grants delays }

// measureSignalling probes two spare groups while the calls run.
func (r *run) measureSignalling(ctx context.Context) (signalling, error) {
	return withSite(ctx, r, layout{stations: r.calls + 2, members: 1}, func(s *site) (result signalling, err error) {
		alarmGroup, floorGroup := r.calls, r.calls+1
		if err := s.openCalls(ctx, &crowd{talkers: []*talker{s.radio(floorGroup, r.speech, false)}}); err != nil {
			return result, err
		}
		c := s.radios(r.calls, r.speech, false)
		if err := c.leadIn(ctx, 1); err != nil {
			return result, err
		}
		defer c.keepCollecting()()
		talking, hush := context.WithCancel(ctx)
		spoken := make(chan error, 1)
		go func() { spoken <- c.speak(talking, 0, 10*speechFrames) }()
		if result.emergencies, err = r.probeEmergencies(ctx, s, alarmGroup); err == nil {
			result.grants, err = r.probeFloor(ctx, s.peer.legsOf(floorGroup)[0])
		}
		hush()
		if end := <-spoken; !errors.Is(end, context.Canceled) {
			err = errors.Join(err, end, errors.New("the speech ended before the probes"))
		}
		return result, err
	})
}

// raiseAlarm returns the time from a radio's alarm until the last of the group's members has its alert.
func (s *site) raiseAlarm(ctx context.Context, group, radio, members int) (time.Duration, error) {
	alarm, raised := lmr.Alarm{Unit: lmr.Unit(radio), Talkgroup: lmr.Talkgroup(group + 1)}, time.Now()
	if err := s.stations[group].SendAlarm(alarm); err != nil {
		return 0, err
	}
	if err := await(ctx, "an alert", func() bool { return len(s.peer.alertsOf(radio)) >= members }); err != nil {
		return 0, err
	}
	return slices.MaxFunc(s.peer.alertsOf(radio), time.Time.Compare).Sub(raised), nil
}

func (r *run) probeEmergencies(ctx context.Context, s *site, group int) (all delays, err error) {
	for n := 0; n < r.probes && err == nil; n++ {
		var took time.Duration
		took, err = s.raiseAlarm(ctx, group, 2*firstRadio+n, 1)
		all, err = append(all, took), errors.Join(err, sleep(ctx, probeRest))
	}
	return all, err
}

func (r *run) probeFloor(ctx context.Context, phone *leg) (all delays, err error) {
	for n := 0; n < r.probes && err == nil; n++ {
		if _, err := phone.awaitFloor(ctx, floor.Idle); err != nil {
			return nil, err
		}
		if err := sleep(ctx, probeRest); err != nil {
			return nil, err
		}
		var took time.Duration
		took, err = phone.takeFloor(ctx)
		all, err = append(all, took), errors.Join(err, phone.sendFloor(floor.Release))
	}
	return all, err
}

func (r *run) reportSignalling(ctx context.Context) error {
	result, err := r.measureSignalling(ctx)
	if err == nil {
		r.judgeDelays(fmt.Sprintf("%d calls, emergency in to SIP out", r.calls), result.emergencies, 5*time.Millisecond)
		r.judgeDelays(fmt.Sprintf("%d calls, floor request to grant", r.calls), result.grants, 2*time.Millisecond)
	}
	return err
}
