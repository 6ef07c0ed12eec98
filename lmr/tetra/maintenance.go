package tetra

import (
	"context"
	"errors"
	"fmt"
	"time"

	"crosspatch/hw"
	"crosspatch/lmr"
)

const staleWait = 250 * time.Millisecond

// converse opens the port for a few commands while no driver is running. ask returns the reply, and what the
// terminal said before it.
func (s *settings) converse(ctx context.Context, talk func(ask func(string) (result, []any, error)) error) error {
	messages := make(chan any, 64)
	lines := decoder{emit: func(_ string, message any, err error) {
		if err == nil && len(messages) < cap(messages) {
			messages <- message
		}
	}}
	port := hw.NewPort(s.PortSettings, hw.PortOptions{Idle: readyLines, OnData: lines.write})
	ask := func(command string) (_ result, said []any, _ error) {
		if err := port.WriteUrgent([]byte(command + "\r")); err != nil {
			return result{}, nil, err
		}
		for timeout := time.After(replyLimit); ; {
			select {
			case message := <-messages:
				if reply, ok := message.(result); ok {
					return reply, said, nil
				}
				said = append(said, message)
			case <-timeout:
				return result{}, nil, errSilent
			case <-ctx.Done():
				return result{}, nil, ctx.Err()
			}
		}
	}
	return port.Once(ctx, func() error {
		// Replies meant for an earlier process may be waiting, and would pass for ours.
		for stale := time.After(staleWait); ; {
			select {
			case <-messages:
			case <-stale:
				return talk(ask)
			}
		}
	})
}

// Unkey hangs up, which ends a transmission in any call.
func (s *settings) Unkey(ctx context.Context) error {
	audioErr := s.Audio.Unkey()
	return errors.Join(audioErr, s.converse(ctx, func(ask func(string) (result, []any, error)) error {
		// The first may be spoilt by half a command from the process that died.
		if reply, _, err := ask(hangUpCommand); err == nil && reply.ok {
			return nil
		}
		const wrongState = 3 // there is no call
		reply, _, err := ask(hangUpCommand)
		if err == nil && !reply.ok && reply.code != wrongState {
			err = fmt.Errorf("the terminal answered %s with %v", hangUpCommand, reply)
		}
		return err
	}))
}

// Diagnose asks the terminal only whether it is registered.
func (s *settings) Diagnose(ctx context.Context) []lmr.Problem {
	problems := s.PortSettings.Diagnose(ctx)
	if len(problems) == 0 {
		problems = s.diagnoseTerminal(ctx)
	}
	return append(problems, s.Audio.Diagnose(ctx)...)
}

func (s *settings) diagnoseTerminal(ctx context.Context) (problems []lmr.Problem) {
	err := s.converse(ctx, func(ask func(string) (result, []any, error)) error {
		_, said, err := ask(probeCommand)
		for _, message := range said {
			if r, ok := message.(registration); ok && r.trouble() != "" && s.Mode == trunked {
				problems = []lmr.Problem{{Key: "port", Message: r.trouble(),
					Cure: "check the antenna, and that the terminal's ISSI is provisioned in the network"}}
			}
		}
		return err
	})
	switch {
	case errors.Is(err, errSilent):
		return []lmr.Problem{{Key: "baud", Message: fmt.Sprintf("%v at %d bit/s", err, s.Baud),
			Cure: "switch it on, enable its PEI, and match baud and flow_control to its programming"}}
	case err != nil:
		return []lmr.Problem{{Key: "port", Message: err.Error(),
			Cure: "if it is not the running gateway that holds the port, stop the program that does"}}
	}
	return problems
}
