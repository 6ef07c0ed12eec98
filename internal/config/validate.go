package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"crosspatch/lmr"
)

// validator checks a decoded configuration, and fills in the defaults that depend on other settings.
type validator struct {
	*report
	*Config
	protocols []lmr.Protocol
	// The names of the peers and the channels, sorted.
	peerNames, channelNames []string
	// ids and units say which key took each MCPTT ID and each unit ID of an MCPTT user.
	ids   map[string]string
	units map[lmr.Unit]string
	// sockets says which keys listen on each port.
	sockets map[socketPort][]socket
}

func validate(config *Config, report *report, protocols []lmr.Protocol) {
	v := &validator{
		report: report, Config: config, protocols: protocols,
		peerNames: sortedKeys(config.MCPTT.Peers), channelNames: sortedKeys(config.Channels),
		ids: map[string]string{}, units: map[lmr.Unit]string{}, sockets: map[socketPort][]socket{},
	}
	v.checkGeneral()
	v.checkAdmin()
	v.checkMedia()
	v.checkMCPTT()
	v.checkChannels()
	v.checkCluster()
	v.checkRadios()
	v.checkUsers()
	v.checkGroups()
	v.checkUserUnits()
	v.loadRadioList()
}

func sortedKeys[V any](table map[string]V) []string { return slices.Sorted(maps.Keys(table)) }

// inFileOrder returns a section's names as the file has them, so that of two that clash the later is at fault.
func inFileOrder[V any](r *report, section string, table map[string]V) []string {
	names := sortedKeys(table)
	lines := make(map[string]int, len(names))
	for _, name := range names {
		lines[name] = r.lines[childKey(section, name)]
	}
	slices.SortStableFunc(names, func(a, b string) int { return lines[a] - lines[b] })
	return names
}

func (v *validator) oneOf(key string, value *string, choices ...string) {
	if lower := strings.ToLower(*value); slices.Contains(choices, lower) {
		*value = lower
		return
	}
	v.fault(key, quote(*value)+" is not a choice here", suggest(*value, choices))
}

func (v *validator) between(key string, value, least, most int) {
	if value < least || value > most {
		v.fault(key, fmt.Sprintf("%d is out of range", value), fmt.Sprintf("use %d to %d", least, most))
	}
}

func (v *validator) lasts(key string, value, least, most time.Duration) {
	if value < least || value > most {
		v.fault(key, formatDuration(value)+" is out of range",
			fmt.Sprintf("use %s to %s", formatDuration(least), formatDuration(most)))
	}
}

// plainText checks a value that is shown to people or sent in a header.
func (v *validator) plainText(key, value string) {
	if strings.ContainsFunc(value, unicode.IsControl) {
		v.fault(key, "the text has a control character", "keep it to one line of printable text")
	}
	if len(value) > maxTextLength {
		v.fault(key, "the text is too long", fmt.Sprintf("keep it to %d octets", maxTextLength))
	}
}

const maxTextLength = 255

// name checks the name of a peer, a channel or a group, which appears in URLs, metrics and logs.
func (v *validator) name(key, name string) {
	unfit := func(c rune) bool { return !unicode.IsPrint(c) || c == '/' }
	if strings.Trim(name, ". ") == "" || len(name) > 64 || strings.ContainsFunc(name, unfit) {
		v.fault(key, quote(name)+" cannot be a name", "use 1 to 64 printable characters, without /")
	}
}

const idCure = "write it as sip:name@example.org"

// id checks and normalises an ID, and reports whether it is sound.
func (v *validator) id(key string, id *string) bool {
	if *id == "" {
		v.fault(key, "the ID is missing", idCure)
		return false
	}
	normal, err := normaliseID(*id)
	if err != nil {
		v.fault(key, quote(*id)+" is not an ID: "+err.Error(), idCure)
		return false
	}
	*id = normal
	return true
}

// claimID checks an ID that nothing else may have.
func (v *validator) claimID(key string, id *string) bool {
	if !v.id(key, id) {
		return false
	}
	if other, taken := v.ids[*id]; taken {
		v.fault(key, quote(*id)+" is also the ID of "+v.cite(other), "give each an ID of its own")
		return false
	}
	v.ids[*id] = key
	return true
}

func (v *validator) rights(key string, rights []Right, choices []Right) {
	for i, word := range rights {
		right, cure := findRight(string(word), choices)
		if cure != "" {
			v.fault(itemKey(key, i), quote(string(word))+" is not a right here", cure)
		}
		rights[i] = right
	}
}

// findRight returns the right that a word names, or else the cure.
func findRight(word string, choices []Right) (right Right, cure string) {
	names := make([]string, len(choices))
	for i, choice := range choices {
		if names[i] = string(choice); strings.EqualFold(word, names[i]) {
			return choice, ""
		}
	}
	return "", suggest(word, names)
}
