// Package doctor checks what a valid configuration needs of the machine and the network. It never keys a radio.
package doctor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"crosspatch/internal/config"
	"crosspatch/lmr"
	"crosspatch/media"
)

// Level is how bad a finding is.
type Level string

// The levels of a finding.
const (
	OK      Level = "ok"
	Note    Level = "note"
	Warning Level = "warning"
	Fault   Level = "FAULT"
)

// Finding is the result of one check.
type Finding struct {
	Level Level
	// Subject is the configuration key that was checked, or else a word or two.
	Subject string
	Message string
	Cure    string
}

func (f Finding) String() string {
	line := fmt.Sprintf("%-7s  %s: %s", f.Level, f.Subject, f.Message)
	if f.Cure != "" {
		line += "\n         cure: " + f.Cure
	}
	return line
}

// driverTimeout leaves room for a driver's own, shorter time-outs, whose messages say more.
const driverTimeout = 15 * time.Second

// Examine runs every check on the configuration that was loaded from path.
func Examine(ctx context.Context, path string, c *config.Config) []Finding {
	running := gatewayAnswers(ctx, c.Admin)
	findings := slices.Concat(
		[]Finding{checkCodecs(), checkStateDir(c.StateDir)}, checkSecrets(path, c), checkCertificates(c, time.Now()),
		checkPatches(c))
	if running {
		findings = append(findings, Finding{Note, "ports", "not tried, because a gateway is running on them", ""})
	} else {
		findings = append(findings, checkPorts(c)...)
	}

	// These wait on the network, so they run together.
	var checks []func() []Finding
	for _, name := range slices.Sorted(maps.Keys(c.Channels)) {
		checks = append(checks, func() []Finding { return checkChannel(ctx, name, c.Channels[name].Settings, running) })
	}
	for _, name := range slices.Sorted(maps.Keys(c.MCPTT.Peers)) {
		for _, address := range c.MCPTT.Peers[name].Address {
			checks = append(checks, func() []Finding { return []Finding{checkPeer(ctx, c, name, address)} })
		}
	}
	if c.Cluster != nil {
		for _, member := range c.Cluster.Etcd {
			checks = append(checks, func() []Finding { return []Finding{checkEtcd(ctx, member)} })
		}
	}
	results := make([][]Finding, len(checks))
	var group sync.WaitGroup
	for i, check := range checks {
		group.Go(func() { results[i] = check() })
	}
	group.Wait()
	return append(findings, slices.Concat(results...)...)
}

func checkCodecs() Finding {
	bridge, err := media.New(media.Options{})
	if err != nil {
		return Finding{Fault, "codecs", err.Error(), ""}
	}
	bridge.Close()
	return Finding{OK, "codecs", "the AMR-WB libraries load", ""}
}

func checkChannel(ctx context.Context, name string, settings lmr.Settings, running bool) []Finding {
	subject := "channels." + name
	diagnoser, ok := settings.(lmr.Diagnoser)
	if !ok {
		return []Finding{{Note, subject, "its driver has no checks; see crosspatch status once the gateway runs", ""}}
	}
	ctx, cancel := context.WithTimeout(ctx, driverTimeout)
	defer cancel()
	result := make(chan []lmr.Problem, 1)
	go func() { result <- diagnoser.Diagnose(ctx) }()
	var problems []lmr.Problem
	select {
	case problems = <-result:
	case <-ctx.Done():
		return []Finding{{Fault, subject, "its checks did not finish", "look for a device or a link that hangs"}}
	}
	if len(problems) == 0 {
		return []Finding{{OK, subject, "no fault found", ""}}
	}
	findings := make([]Finding, len(problems))
	for i, problem := range problems {
		findings[i] = Finding{Fault, strings.TrimSuffix(subject+"."+problem.Key, "."), problem.Message, problem.Cure}
		if running && strings.Contains(problem.Message, syscall.EADDRINUSE.Error()) {
			findings[i] = Finding{Note, findings[i].Subject, "in use, presumably by the running gateway", ""}
		}
	}
	return findings
}
