package media

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"crosspatch/media/voice"
)

func TestCallsInAnyOrderFromManyGoroutinesLeaveNothingBehind(t *testing.T) {
	const spurts = 6
	var log bytes.Buffer
	errorsOnly := slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))
	radio, phone := imbeFrames(t, "p25/nist_issi.imbe"), amrStream(efficient, amrFrames(t, "amrwb/dtx.awb"))
	formats := []Format{efficient, aligned, muLaw, {Codec: AMRWB, Modes: 1, ModeChangeNeighbor: true}, {}}
	onFakeClock(t, Options{CatchUp: true, GainControl: true, Hold: 200 * ms, Log: errorsOnly}, func(r *rig) {
		var ids []voice.SpurtID
		var workers sync.WaitGroup
		for i := range spurts {
			id, w := r.NewSpurt()
			ids = append(ids, id, captured|id)
			workers.Go(func() { talk(w, radio, 1+i) })
		}
		for worker := range 4 {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(uint64(worker), 1))
				leg := r.connect(LegID(fmt.Sprint(worker)), efficient)
				for _, packet := range phone[:200] {
					time.Sleep(tick)
					leg.receiveRTP(must(packet.Marshal()), peerHost)
					id, legID := ids[random.IntN(len(ids))], LegID(fmt.Sprint(random.IntN(4)))
					switch random.IntN(40) {
					case 0, 1, 2, 3, 4, 5:
						r.Play(id, legID, random.IntN(2) == 0)
					case 6, 7:
						r.Stop(id, legID)
					case 8, 9:
						r.Capture(id|captured, legID, true)
					case 10:
						r.EndCapture(id)
					case 11, 12:
						leg.Connect(remote(formats[random.IntN(len(formats))]))
					case 13:
						leg.Close()
						leg = r.connect(leg.id, efficient)
					case 14:
						r.Release(id)
					case 15, 16:
						reader := r.Reader(id, voice.Codec(1+random.IntN(2)))
						time.AfterFunc(500*ms, reader.Close)
						workers.Go(func() { readAll(r.t, reader) })
					case 17:
						reader := r.Listen(id)
						time.AfterFunc(500*ms, reader.Close)
						workers.Go(func() { readAll(r.t, reader) })
					}
				}
				leg.Close()
			})
		}
		workers.Wait()
		for _, id := range ids {
			r.Release(id)
		}
		wait(time.Second)
		if s := r.Stats(); s.Spurts+s.Legs != 0 || s.FramesOut < 300 || log.Len() > 0 {
			r.t.Errorf("%+v\n%s", s, &log)
		}
	})
}
