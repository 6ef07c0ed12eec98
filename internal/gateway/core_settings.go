package gateway

import (
	"cmp"
	"runtime"

	"crosspatch/internal/config"
	"crosspatch/iwf"
)

// callsPerCore gives the default limit of calls. docs/performance.md derives it.
const callsPerCore = 50

var rightBits = map[config.Right]iwf.Rights{
	"emergency": iwf.MayEmergency, "alert": iwf.MayAlert, "imminent-peril": iwf.MayPeril,
	"cancel-own": iwf.MayCancelOwn, "cancel-any": iwf.MayCancelAny, "private-call": iwf.MayPrivate,
}

func rightsOf(names []config.Right) iwf.Rights {
	var rights iwf.Rights
	for _, name := range names {
		rights |= rightBits[name]
	}
	return rights
}

func callLimit(cfg *config.Config) int {
	return cmp.Or(cfg.Limits.Calls, callsPerCore*runtime.GOMAXPROCS(0))
}

func coreSettings(cfg *config.Config) iwf.Settings {
	settings := iwf.Settings{
		Identity: cfg.MCPTT.Identity, Organisation: cfg.MCPTT.Organisation,
		Hold: cfg.Media.Hold, EmergencyHold: max(cfg.Media.EmergencyHold, cfg.Media.Hold), MaxCalls: callLimit(cfg),
		Peers: map[string]iwf.Peer{}, Channels: map[string]iwf.Channel{}, Groups: map[string]iwf.Group{},
		RadioID: cfg.Radios.ID, RadioRights: rightsOf(cfg.Radios.Rights), Radios: make([]iwf.Radio, len(cfg.Radios.List)),
		Users:    map[string]iwf.User{},
		Unlisted: iwf.User{Unit: cfg.Unlisted.Unit, Rights: rightsOf(cfg.Unlisted.Rights)},
		Private:  iwf.PrivateCalls{Manual: cfg.Private.Manual, RingTime: cfg.Private.RingTime, HangTime: cfg.Private.HangTime},
	}
	for name, peer := range cfg.MCPTT.Peers {
		settings.Peers[name] = iwf.Peer{Identity: peer.Participating, Domains: peer.Domains, PerRadio: peer.Affiliation == "radio"}
	}
	for name, ch := range cfg.Channels {
		settings.Channels[name] = iwf.Channel{
			Capabilities: ch.Settings.Capabilities(), DefaultUnit: ch.DefaultUnit, DefaultGroup: ch.DefaultGroup,
			RoutineCancels: ch.RoutineCancels, IgnoreUnmapped: ch.IgnoreUnmapped, PerilPriority: ch.PerilPriority,
			EchoGuard: ch.EchoGuard,
		}
	}
	for name, group := range cfg.Groups {
		settings.Groups[name] = groupSettings(group)
	}
	for i, radio := range cfg.Radios.List {
		settings.Radios[i] = iwf.Radio{Unit: radio.Unit, Name: radio.Name, ID: radio.ID, Channel: radio.Channel, Rights: settings.RadioRights}
		if radio.Rights != nil {
			settings.Radios[i].Rights = rightsOf(radio.Rights)
		}
	}
	for id, user := range cfg.Users {
		settings.Users[id] = iwf.User{
			Peer: user.Peer, Name: user.Name, Unit: user.Unit, Rights: rightsOf(user.Rights), Priority: user.Priority,
		}
	}
	return settings
}

func groupSettings(group *config.Group) iwf.Group {
	settings := iwf.Group{
		ID: group.ID, Chat: group.Type == "chat", Talkgroups: group.Talkgroups, HangTime: group.HangTime,
		Members: group.Members, Required: group.Required, MayStart: group.MayStart, MayJoin: group.MayJoin,
		ReceiveOnly: group.ReceiveOnly, Static: group.Affiliation == "static", Disabled: group.Disabled,
		FirstAuthorised: group.EmergencyCancel == "first-authorised", EmergencyTimeout: group.EmergencyTimeout,
		MaxDuration: group.MaxDuration, TalkLimit: group.TalkLimit,
		MaxParticipants: group.MaxParticipants, MinAffiliated: group.MinAffiliated, Allow: rightsOf(group.Allow),
	}
	if group.Home != config.Local {
		settings.Home = group.Home
	}
	return settings
}
