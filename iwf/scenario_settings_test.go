package iwf_test

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
	"crosspatch/mcptt"
)

// words are the arguments of a scenario's line: bare words, and key=value.
type words []string

func (w words) get(key string) string {
	for _, word := range w {
		if name, value, found := strings.Cut(word, "="); name == key && found {
			return value
		} else if name == key {
			return "true"
		}
	}
	return ""
}

func (w words) has(key string) bool { return w.get(key) != "" }

func (w words) number(key string) int {
	number, _ := strconv.Atoi(w.get(key))
	return number
}

func (w words) duration(key string) time.Duration {
	duration, _ := time.ParseDuration(w.get(key))
	return duration
}

func (w words) flag(key string) mcptt.Flag {
	if !w.has(key) {
		return mcptt.Absent
	}
	return mcptt.FlagOf(w.get(key) == "true")
}

func (w words) ids(key, otherwise string) []string {
	var ids []string
	for name := range strings.FieldsFuncSeq(cmp.Or(w.get(key), otherwise), func(r rune) bool { return r == ',' }) {
		ids = append(ids, idOf(name))
	}
	return ids
}

// idOf turns a short name into an MCPTT ID, and shorten turns all those in a text back.
func idOf(name string) string {
	switch {
	case name == "":
		return ""
	case name == "iwf" || name[0] <= '9':
		return "sip:" + name + "@lmr.example"
	default:
		return "sip:" + name + "@mcptt.example"
	}
}

var (
	fullID   = regexp.MustCompile(`sip:(\w+)@\w+\.example`)
	fullUUID = regexp.MustCompile(`(urn:uuid:\w{4})[-\w]+`)
)

func shorten(text string) string {
	return fullUUID.ReplaceAllString(fullID.ReplaceAllString(text, "$1"), "$1")
}

// stageSettings returns the system that testdata/README.md describes, changed by a scenario's options.
func stageSettings(options words) iwf.Settings {
	const raise = iwf.MayEmergency | iwf.MayAlert | iwf.MayPeril
	const usual = raise | iwf.MayCancelOwn | iwf.MayPrivate
	channel := func(capabilities lmr.Capabilities) iwf.Channel {
		return iwf.Channel{
			Capabilities: capabilities, DefaultUnit: 99, PerilPriority: 7, EchoGuard: 500 * time.Millisecond,
			RoutineCancels: options.has("routine-cancels"), IgnoreUnmapped: options.has("ignore-unmapped"),
		}
	}
	return iwf.Settings{
		Identity: idOf("iwf"), Organisation: "County", Hold: 5 * time.Second, EmergencyHold: 30 * time.Second,
		MaxCalls: options.number("max-calls"), Groups: stageGroups(options, raise),
		Peers: map[string]iwf.Peer{
			"county": {Identity: idOf("pf"), Domains: []string{"mcptt.example"}, PerRadio: options.has("per-radio")},
			"city":   {Identity: "sip:pf@city.example", Domains: []string{"city.example"}},
		},
		Channels: map[string]iwf.Channel{
			"hill":  channel(lmr.Capabilities{Acknowledge: true, Private: true}),
			"vale":  channel(lmr.Capabilities{Announce: true, Location: true}),
			"trunk": channel(lmr.Capabilities{Revoke: true, Trunked: true, Private: true, PrivateSignalling: true}),
		},
		RadioID: "sip:{unit}@lmr.example", RadioRights: usual,
		Radios: []iwf.Radio{
			{Unit: 101, Channel: "hill", Rights: usual},
			{Unit: 301, Channel: "trunk", Rights: usual, ID: idOf("301")},
			{Unit: 555, Channel: "trunk", Rights: raise | iwf.MayPrivate},
			{Unit: 666, Channel: "trunk"},
		},
		Users: map[string]iwf.User{
			idOf("alice"):    {Peer: "county", Unit: 9001, Rights: usual},
			idOf("bob"):      {Peer: "county", Unit: 9002, Rights: usual},
			idOf("carol"):    {Peer: "county", Unit: 9003, Rights: usual},
			idOf("nora"):     {Peer: "county", Unit: 9004, Rights: iwf.MayEmergency | iwf.MayPrivate},
			idOf("guest"):    {Peer: "county", Unit: 9005, Rights: iwf.MayPrivate},
			idOf("dispatch"): {Peer: "county", Unit: 9000, Rights: usual | iwf.MayCancelAny, Priority: 150},
		},
		Unlisted: iwf.User{Unit: 9999, Rights: iwf.MayEmergency | iwf.MayAlert | iwf.MayCancelOwn},
		Private:  iwf.PrivateCalls{RingTime: 30 * time.Second, HangTime: 10 * time.Second},
	}
}

func stageGroups(options words, allow iwf.Rights) map[string]iwf.Group {
	if options.has("allow-nothing") {
		allow = 0
	}
	groups := map[string]iwf.Group{}
	for i, name := range strings.Split(cmp.Or(options.get("groups"), "fire"), ",") {
		talkgroups := map[string]lmr.Talkgroup{}
		for _, channel := range slices.DeleteFunc(strings.Split(cmp.Or(options.get("on"), "hill"), ","), isNone) {
			talkgroups[channel] = lmr.Talkgroup(i + 1)
		}
		groups[name] = iwf.Group{
			ID: idOf(name), Home: options.get("home"), Chat: options.has("chat"), Talkgroups: talkgroups,
			HangTime: 20 * time.Second, TalkLimit: cmp.Or(options.duration("t2"), 30*time.Second), Allow: allow,
			Members:  options.ids("members", [...]string{"alice,bob,dispatch", "carol", "guest"}[i]),
			Required: options.ids("required", ""), ReceiveOnly: options.ids("receive-only", ""),
			MayStart: options.ids("may-start", ""), MayJoin: options.ids("may-join", ""),
			Static: !options.has("publish"), FirstAuthorised: options.has("first-authorised"),
			EmergencyTimeout: options.duration("tng2"), MaxDuration: options.duration("tng3"),
			MaxParticipants: options.number("max-participants"), MinAffiliated: options.number("min-affiliated"),
			Disabled: options.has("disabled"),
		}
	}
	return groups
}

func isNone(name string) bool { return name == "none" }
