package gateway

import (
	"context"
	"time"

	"crosspatch/iwf"
	"crosspatch/media/voice"
)

// Cancel carries out an operator's cancel through the ordinary procedures, and returns the group as it then stands.
func (g *Gateway) Cancel(ctx context.Context, order iwf.Cancel) (iwf.GroupView, error) {
	if !g.inbox.post(job{event: order}, false) {
		return iwf.GroupView{}, ErrUnavailable
	}
	return g.Group(ctx, order.Group)
}

// TestCall transmits 8 kHz speech on a group's channels, behind any other traffic.
func (g *Gateway) TestCall(ctx context.Context, group, by string, pcm []int16) error {
	if _, err := g.Group(ctx, group); err != nil {
		return err
	}
	spurt, writer := g.bridge.NewSpurt()
	g.bridge.SetHold(spurt, time.Duration(len(pcm)/voice.Samples+2)*voice.FrameTime)
	for len(pcm) > 0 {
		frame := voice.Frame{Codec: voice.PCM}
		pcm = pcm[copy(frame.PCM[:], pcm):]
		writer.Write(&frame)
	}
	writer.Close()
	g.inbox.post(job{event: iwf.TestCall{Group: group, Spurt: spurt, By: by}}, false)
	return nil
}

// Listen returns a talker's speech as PCM from the live point. The spurt is that of a GroupView.
func (g *Gateway) Listen(spurt voice.SpurtID) voice.Reader { return g.bridge.Listen(spurt) }
