package doctor

import (
	"maps"
	"slices"

	"crosspatch/internal/config"
)

// checkPatches finds channels that no group has. The file is valid, but their radios' group calls reach nobody.
func checkPatches(c *config.Config) []Finding {
	patched := map[string]bool{}
	for _, group := range c.Groups {
		for channel := range group.Talkgroups {
			patched[channel] = true
		}
	}
	var findings []Finding
	for _, name := range slices.Sorted(maps.Keys(c.Channels)) {
		if !patched[name] {
			findings = append(findings, Finding{Warning, "channels." + name,
				"no group has it, so its group calls and alarms reach nobody", "add it to a group's talkgroups"})
		}
	}
	return findings
}
