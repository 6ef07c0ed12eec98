package bench

import (
	"context"
	"fmt"
	"time"
)

// mostGrowth is what ten times the size may cost: ten times the work, and a margin for noise.
const mostGrowth = 12

// effort is the time that something took, and the gateway's CPU time for it.
type effort struct{ took, cpu time.Duration }

func (e effort) String() string { return fmt.Sprintf("%s, CPU %s", millis(e.took), millis(e.cpu)) }

// measureFanOut gives the medians of five alarms, each to all the members of a group.
func (r *run) measureFanOut(ctx context.Context, members int) (effort, error) {
	return withSite(ctx, r, layout{stations: 1, members: members}, func(s *site) (effort, error) {
		var took, cpu delays
		for n := range 5 {
			used := s.cpuTime()
			delay, err := s.raiseAlarm(ctx, 0, firstRadio+n, members)
			if err == nil {
				// The members' answers are part of the work.
				err = sleep(ctx, 200*time.Millisecond)
			}
			if err != nil {
				return effort{}, err
			}
			took, cpu = append(took, delay), append(cpu, s.cpuTime()-used)
		}
		return effort{took.percentile(50), cpu.percentile(50)}, nil
	})
}

// fleet has a group of ten phones for every hundred radios.
func fleet(radios int) layout {
	return layout{stations: 1, groups: radios / 100, members: 10, radios: radios}
}

func (r *run) measureStartUp(ctx context.Context, radios int) (effort, error) {
	return withSite(ctx, r, fleet(radios), func(s *site) (effort, error) { return effort{s.startUp, s.cpuTime()}, nil })
}

func (r *run) reportGrowth(ctx context.Context) error {
	for _, growth := range []struct {
		figure  string
		sizes   [2]int
		measure func(size int) (value string, cpu time.Duration, err error)
	}{
		{"one talker to %d listeners", r.listeners, func(size int) (string, time.Duration, error) {
			l, err := r.radiosToPhones(ctx, 1, size, r.frames/2, false)
			if err != nil {
				return "", 0, err
			}
			return fmt.Sprintf("%v; %.2f encodes a frame; %v; %d lost",
				l, float64(l.encoded)/float64(l.spoken), l.delays, l.lost), l.cpu, nil
		}},
		{"an emergency to %d members", r.members, func(size int) (string, time.Duration, error) {
			e, err := r.measureFanOut(ctx, size)
			return e.String(), e.cpu, err
		}},
		{"start-up with %d radios", r.radios, func(size int) (string, time.Duration, error) {
			e, err := r.measureStartUp(ctx, size)
			return e.String(), e.cpu, err
		}},
	} {
		var cpu [2]time.Duration
		for i, size := range growth.sizes {
			value, used, err := growth.measure(size)
			if err != nil {
				return fmt.Errorf(growth.figure+": %w", size, err)
			}
			cpu[i] = used
			r.note(fmt.Sprintf(growth.figure, size), value)
		}
		times := ratio(cpu[1], cpu[0])
		r.judge("  CPU for ten times the size", fmt.Sprintf("%.1f times", times), fmt.Sprint(mostGrowth, " times"),
			times <= mostGrowth)
	}
	return nil
}

// measureMemory gives the peak of the resident set, from the start until a second after the gateway is ready.
func (r *run) measureMemory(ctx context.Context, plan layout) (float64, error) {
	return withSite(ctx, r, plan, func(s *site) (float64, error) {
		if err := sleep(ctx, time.Second); err != nil {
			return 0, err
		}
		return s.peakMegabytes()
	})
}

func (r *run) reportMemory(ctx context.Context) error {
	large := fleet(r.radios[1])
	for _, size := range []struct {
		figure string
		plan   layout
		target float64
	}{
		{"idle, at its peak", layout{stations: 1, members: 1}, 40},
		{fmt.Sprintf("%d groups and %d radios, at its peak", large.groups, large.radios), large, 150},
	} {
		used, err := r.measureMemory(ctx, size.plan)
		if err != nil {
			return err
		}
		r.judge(size.figure, fmt.Sprintf("%.1f MB", used), fmt.Sprint(size.target, " MB"), used <= size.target)
	}
	return nil
}
