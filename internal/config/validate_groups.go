package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"crosspatch/lmr"
)

type channelTalkgroup struct {
	channel   string
	talkgroup lmr.Talkgroup
}

func (v *validator) checkGroups() {
	taken := map[channelTalkgroup]string{}
	for _, name := range inFileOrder(v.report, "groups", v.Groups) {
		key, group := "groups."+name, v.Groups[name]
		v.name(key, name)
		v.claimID(key+".id", &group.ID)
		v.oneOf(key+".type", &group.Type, "prearranged", "chat")
		v.lasts(key+".hang_time", group.HangTime, 100*time.Millisecond, day)
		for _, channel := range sortedKeys(group.Talkgroups) {
			v.checkTalkgroup(key+".talkgroups."+channel, channelTalkgroup{channel, group.Talkgroups[channel]}, taken)
		}
		switch homes := append([]string{Local}, v.peerNames...); {
		case group.Home == Local:
			v.checkLocalGroup(key, group)
		case v.MCPTT.Peers[group.Home] != nil:
			v.checkPeersGroup(key, group)
		case group.Home == "":
			v.fault(key+".home", "the group has no home", suggest("", homes))
		default:
			v.fault(key+".home", "no peer is named "+quote(group.Home), suggest(group.Home, homes))
		}
	}
}

func (v *validator) checkTalkgroup(key string, on channelTalkgroup, taken map[channelTalkgroup]string) {
	if v.Channels[on.channel] == nil {
		v.fault(key, "no channel is named "+quote(on.channel), suggest(on.channel, v.channelNames))
		return
	}
	protocol := v.protocolOf(on.channel)
	if most := cmp.Or(protocol.MaxTalkgroup, widestID); on.talkgroup == 0 || on.talkgroup > most {
		v.fault(key, fmt.Sprintf("talkgroup %d is out of range for this channel's driver", on.talkgroup),
			fmt.Sprintf("use 1 to %d", most))
	} else if other, found := taken[on]; found {
		v.fault(key, fmt.Sprintf("talkgroup %d is also in %s", on.talkgroup, v.cite(other)),
			"put a channel's talkgroup in one group only")
	} else {
		taken[on] = key
	}
}

func (v *validator) checkPeersGroup(key string, group *Group) {
	if v.MCPTT.Peers[group.Home].Controlling == "" {
		v.needIdentity(group.Home, "controlling", "it is the home of "+v.cite(key))
	}
	// A restriction that the gateway cannot enforce must not look as if it were in force.
	var plain Group
	plain.setDefaults()
	defaults := fieldsOf(reflect.ValueOf(&plain).Elem())
	for i, f := range fieldsOf(reflect.ValueOf(group).Elem()) {
		if strings.HasPrefix(f.doc, "Local groups:") && fmt.Sprint(f.value) != fmt.Sprint(defaults[i].value) {
			v.fault(childKey(key, f.name), "only a local group has this setting; "+group.Home+" controls this one",
				"remove it, or write home: local")
		}
	}
}

// needIdentity reports, once, that a peer lacks the identity of one of its functions.
func (v *validator) needIdentity(peer, function, why string) {
	key := "mcptt.peers." + peer + "." + function
	v.fault(key, "the peer needs this identity, because "+why,
		"add the public service identity of its "+function+" function")
	v.unread[key] = true
}

func (v *validator) checkLocalGroup(key string, group *Group) {
	v.oneOf(key+".affiliation", &group.Affiliation, "publish", "static")
	v.oneOf(key+".emergency_cancel", &group.EmergencyCancel, "last-user", "first-authorised")
	v.lasts(key+".emergency_timeout", group.EmergencyTimeout, 0, 365*day)
	v.lasts(key+".max_duration", group.MaxDuration, 0, 365*day)
	// Floor Granted gives the limit in 16 bits of seconds.
	v.lasts(key+".talk_limit", group.TalkLimit, time.Second, 18*time.Hour)
	v.between(key+".max_participants", group.MaxParticipants, 0, manyOf)
	v.between(key+".min_affiliated", group.MinAffiliated, 0, len(group.Members))
	v.rights(key+".allow", group.Allow, groupRights())

	members := map[string]bool{}
	for i := range group.Members {
		at, id := itemKey(key+".members", i), &group.Members[i]
		if !v.id(at, id) {
			continue
		}
		if members[*id] {
			v.fault(at, quote(*id)+" is listed twice", "remove one")
			continue
		}
		members[*id] = true
		v.checkMembersPeer(at, *id)
	}
	for _, list := range []struct {
		name string
		ids  []string
	}{
		{"required_members", group.Required}, {"may_start", group.MayStart},
		{"may_join", group.MayJoin}, {"receive_only", group.ReceiveOnly},
	} {
		for i := range list.ids {
			at, id := itemKey(childKey(key, list.name), i), &list.ids[i]
			if v.id(at, id) && !members[*id] {
				v.fault(at, quote(*id)+" is not a member of the group", "add it to members, or remove it here")
			}
		}
	}
}

// checkMembersPeer checks that a local group's call can reach a member.
func (v *validator) checkMembersPeer(key, id string) {
	var name string
	switch user := v.Users[id]; {
	case user != nil:
		name = user.Peer
	case domainOf(id) == domainOf(v.Radios.ID) && !slices.ContainsFunc(v.peerNames, func(peer string) bool {
		return slices.Contains(v.MCPTT.Peers[peer].Domains, domainOf(id))
	}):
		return // a radio
	default:
		if name = v.peerFor(id); name == "" {
			v.fault(key, "no one peer serves "+quote(id), "list it under users with its peer, or add its domain to one peer")
		}
	}
	if peer := v.MCPTT.Peers[name]; peer != nil && peer.Participating == "" {
		v.needIdentity(name, "participating", "it serves "+v.cite(key))
	}
}
