package quantar

import (
	"context"
	"slices"

	"crosspatch/internal/sim/air"
	"crosspatch/lmr"
	"crosspatch/lmr/p25"
)

// controlWord is that of a station with RT/RT on, with a receiver address and a signal level.
func controlWord(recordType, action, payload byte) []byte {
	return []byte{recordType, 0x02, 0x02, action, payload, 0x35, 0xC1, 0x1A, 0x33}
}

// Talk plays a radio's call to the gateway, once one is connected, and returns when it is over.
func (q *Quantar) Talk(ctx context.Context, call air.Call) error {
	if err := q.WaitConnected(ctx); err != nil {
		return err
	}
	if call.LateEntry == 0 {
		h, s := call.Header().Encode(), []byte{0x02}
		q.SendRecord(append(controlWord(0x00, 0x0C, 0x0B), 0))
		q.SendRecord(slices.Concat(controlWord(0x60, 0x0C, 0x0B), h[:8], s, h[8:16], s, h[16:18], s))
		q.SendRecord(slices.Concat([]byte{0x61}, h[18:26], s, h[26:34], s, h[34:], s))
	}
	err := call.Play(ctx, func(frame p25.Voice) error {
		q.SendRecord(voiceRecord(frame))
		return nil
	})
	if !call.NoEnd {
		q.SendRecord(append(controlWord(0x00, 0x25, 0x0B), 0))
		q.SendRecord(append(controlWord(0x00, 0x25, 0x0B), 0))
	}
	return err
}

// Alarm raises or cancels an alarm as a radio does, repeating it until the gateway acknowledges.
func (q *Quantar) Alarm(ctx context.Context, alarm lmr.Alarm) error {
	if err := q.WaitConnected(ctx); err != nil {
		return err
	}
	return q.log.RepeatAlarm(ctx, alarm.Unit, func() error {
		q.SendAlarm(alarm)
		return nil
	})
}

// SendAlarm sends one copy of an alarm or its cancel.
func (q *Quantar) SendAlarm(alarm lmr.Alarm) {
	block := p25.AlarmTSBK(alarm)
	q.SendRecord(slices.Concat(controlWord(0xA1, 0x0C, 0x0F), block[:], []byte{0x00, 0x01, 0x48, 0x02}))
}

// around gives what stands before and after the speech in a frame's record.
func around(frame p25.Voice) (before, after []byte) {
	switch frame.Number {
	case 1, 10:
		return append(controlWord(frame.Type(), 0x0C, 0x0B), 0x80), []byte{0x02}
	case 2, 11:
		return []byte{frame.Type()}, []byte{0x00, 0x02}
	case 9, 18:
		return []byte{frame.Type(), 0, 0, 0x02}, []byte{0x02}
	}
	return slices.Concat([]byte{frame.Type()}, frame.Signalling[:], []byte{0}), []byte{0x02}
}

func voiceRecord(frame p25.Voice) []byte {
	before, after := around(frame)
	return slices.Concat(before, frame.IMBE[:], after)
}

// record takes one from the gateway. Any stop unkeys, so one sent in mid-call shows as a call cut short.
func (q *Quantar) record(record []byte) {
	number, isVoice := p25.FrameNumber(record[0])
	switch {
	case record[0] == 0x00 && len(record) == 10 && record[3] == 0x0C:
		q.log.Key()
	case record[0] == 0x00 && len(record) == 10 && record[3] == 0x25:
		q.log.Unkey(true)
	case record[0] == 0xA1 && len(record) == 25:
		if block, err := p25.ParseTSBK(record[9:]); err == nil {
			q.log.Block(block)
		}
	case isVoice:
		frame := p25.Voice{Number: number}
		if before, after := around(frame); len(record) == len(before)+len(frame.IMBE)+len(after) {
			copy(frame.IMBE[:], record[len(before):])
			copy(frame.Signalling[:], record[1:])
			q.log.Voice(frame)
		}
	}
}
