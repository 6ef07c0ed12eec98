package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"crosspatch/mcptt/floor"
	"crosspatch/media/voice"
)

// heldTurn is a radio's turn in a peer's group, whose floor was slow to come.
type heldTurn struct {
	spoken, heard int
	counters
}

// measureHeldTurn grants the floor once the radio has spoken for the given time.
func (r *run) measureHeldTurn(ctx context.Context, wait time.Duration, frames int, catchUp bool) (heldTurn, error) {
	return withSite(ctx, r, layout{stations: 1, catchUp: catchUp}, func(s *site) (turn heldTurn, err error) {
		c := s.radios(1, r.speech, false)
		held := int(wait / voice.FrameTime)
		if err := c.speak(ctx, 0, held); err != nil {
			return turn, err
		}
		for ; len(s.peer.legsOf(0)) == 0; held++ {
			if held == speechFrames {
				return turn, errors.New("the gateway made no call")
			}
			if err := c.speak(ctx, held, held+1); err != nil {
				return turn, err
			}
		}
		if c.packets() > 0 {
			return turn, errors.New("the gateway sent speech before it had the floor")
		}
		phone := s.peer.legsOf(0)[0]
		if err := phone.sendFloor(floor.Granted); err != nil {
			return turn, err
		}
		defer c.keepCollecting()()
		if err := errors.Join(c.speak(ctx, held, held+frames), c.finish(ctx)); err != nil {
			return turn, err
		}
		turn.spoken, turn.heard = len(c.talkers[0].sent), c.packets()
		turn.counters, err = s.scrape(ctx)
		return turn, err
	})
}

func (r *run) reportHold(ctx context.Context) error {
	slow, err := r.measureHeldTurn(ctx, time.Second, r.frames/4, false)
	if err != nil {
		return err
	}
	r.judge("frames lost when the grant takes 1 s", fmt.Sprintf("%d of %d", slow.spoken-slow.heard, slow.spoken),
		"none", slow.heard == slow.spoken)
	hurried, err := r.measureHeldTurn(ctx, 500*time.Millisecond, r.frames, true)
	if err != nil {
		return err
	}
	behind := time.Duration(hurried.packets-hurried.prompt) * voice.FrameTime
	r.judge("a backlog of 500 ms is gone after",
		fmt.Sprintf("%.1f s, %d frames dropped", behind.Seconds(), hurried.dropped),
		"5 s, none", hurried.prompt > 0 && behind <= 5*time.Second && hurried.dropped == 0)
	return nil
}
