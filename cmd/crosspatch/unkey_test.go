package main

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"crosspatch/lmr"
)

// scriptedRadio is a driver whose devices behave as its one key says.
type scriptedRadio struct {
	Does    string `yaml:"does"`
	unkeyed *atomic.Int32
	unstick <-chan struct{}
}

func (*scriptedRadio) Check() []lmr.Problem                 { return nil }
func (*scriptedRadio) Capabilities() lmr.Capabilities       { return lmr.Capabilities{} }
func (*scriptedRadio) Open(lmr.Channel) (lmr.Driver, error) { panic("only run may open a driver") }

func (r *scriptedRadio) Unkey(context.Context) error {
	switch r.Does {
	case "fail":
		return errors.New("no such device")
	case "hang":
		<-r.unstick
	case "panic":
		panic("broken driver")
	default:
		r.unkeyed.Add(1)
	}
	return nil
}

func (r *scriptedRadio) Diagnose(context.Context) []lmr.Problem {
	if r.Does == "fail" {
		return []lmr.Problem{{Key: "port", Message: "no such device", Cure: "plug it in"}}
	}
	return nil
}

func scriptedRadios(t *testing.T) ([]lmr.Protocol, *atomic.Int32) {
	unkeyed := new(atomic.Int32)
	return []lmr.Protocol{{Name: "scripted", Defaults: func() lmr.Settings {
		return &scriptedRadio{unkeyed: unkeyed, unstick: t.Context().Done()}
	}}}, unkeyed
}

func TestUnkeyReachesEveryChannelWhateverTheOthersDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		protocols, unkeyed := scriptedRadios(t)
		invokeWith(t, protocols, "unkey", "-c", tempFile(t, "g.yaml", `channels:
  a: {driver: scripted, does: hang}
  b: {driver: scripted, does: panic}
  c: {driver: scripted, does: fail}
  d: {driver: scripted, dose: work}
  e: {driver: scripted}
  f: {driver: scripted}
`)).expect(t, 1, "a: NOT unkeyed: no answer within 5s", "b: NOT unkeyed: the driver failed: broken driver",
			"c: NOT unkeyed: no such device", `g.yaml:5: channels.d: unknown key "dose"`, "e: unkeyed", "f: unkeyed",
			"may still be keyed")
		if unkeyed.Load() != 2 {
			t.Errorf("%d channels were unkeyed, want 2", unkeyed.Load())
		}
	})
}

func TestUnkeyIgnoresTheRestOfTheFile(t *testing.T) {
	protocols, unkeyed := scriptedRadios(t)
	path := tempFile(t, "g.yaml", "mcptt: [unclosed\nchannels:\n  a: {driver: scripted}\nusers: 5\n")
	invokeWith(t, protocols, "unkey", "-c", path).expect(t, 0, "a: unkeyed")
	if unkeyed.Load() != 1 {
		t.Error("the channel was not unkeyed")
	}
}
