package config

import (
	"fmt"
	"strings"

	"crosspatch/lmr"
)

func (v *validator) checkRadios() {
	radios := &v.Radios
	v.rights("radios.rights", radios.Rights, allRights)
	if radios.ID == "" {
		host := domainOf(v.MCPTT.Identity)
		if strings.Contains(host, ":") {
			host = "[" + host + "]"
		}
		radios.ID = "sip:{unit}@" + host
		return
	}
	const cure = "write it as sip:{unit}@example.org; {channel} may be used too"
	if !strings.Contains(radios.ID, "{unit}") {
		v.fault("radios.id", quote(radios.ID)+" lacks {unit}, so all radios would share one ID", cure)
		return
	}
	if _, err := normaliseID(radios.DefaultID(1, "channel")); err != nil {
		v.fault("radios.id", quote(radios.ID)+" does not make an ID: "+err.Error(), cure)
		return
	}
	radios.ID = lowerHost(radios.ID)
	for _, name := range v.channelNames {
		if _, err := normaliseID(radios.DefaultID(widestID, name)); err != nil {
			v.fault("channels."+name, "with this name, radios.id does not make an ID: "+err.Error(),
				"name the channel with letters, digits and hyphens")
		}
	}
}

func (v *validator) checkUsers() {
	v.rights("unlisted_users.rights", v.Unlisted.Rights, allRights)
	v.units[v.Unlisted.Unit] = "unlisted_users.unit"
	users := make(map[string]*User, len(v.Users))
	for _, id := range inFileOrder(v.report, "users", v.Users) {
		key, user := "users."+id, v.Users[id]
		if v.claimID(key, &id) {
			users[id] = user
		}
		v.plainText(key+".name", user.Name)
		v.rights(key+".rights", user.Rights, allRights)
		v.between(key+".floor_priority", int(user.Priority), 1, 200)
		if user.Peer == "" {
			if user.Peer = v.peerFor(id); user.Peer == "" {
				v.fault(key+".peer", "the user's domain does not tell which peer serves it", suggest("", v.peerNames))
			}
		} else if v.MCPTT.Peers[user.Peer] == nil {
			v.fault(key+".peer", "no peer is named "+quote(user.Peer), suggest(user.Peer, v.peerNames))
		}
		if user.Unit == 0 && !v.given(key+".unit") {
			user.Unit = v.Unlisted.Unit
		} else if other, taken := v.units[user.Unit]; taken {
			v.fault(key+".unit", fmt.Sprintf("unit %d is also %s", user.Unit, v.cite(other)), "give each a unit ID of its own")
		} else {
			v.units[user.Unit] = key + ".unit"
		}
	}
	v.Users = users
}

// checkUserUnits checks that each user's unit ID fits every channel on which that user can be heard.
func (v *validator) checkUserUnits() {
	// The channel with the fewest unit IDs: of all, of each peer's groups, and of each member's local groups.
	overall, byPeer, byMember := "", map[string]string{}, map[string]string{}
	narrower := func(a, b string) string {
		if a == "" || b != "" && v.maxUnit(b) < v.maxUnit(a) {
			return b
		}
		return a
	}
	for _, name := range sortedKeys(v.Groups) {
		group, narrowest := v.Groups[name], ""
		for _, channel := range sortedKeys(group.Talkgroups) {
			if v.Channels[channel] != nil {
				narrowest = narrower(narrowest, channel)
			}
		}
		overall = narrower(overall, narrowest)
		byPeer[group.Home] = narrower(byPeer[group.Home], narrowest)
		for _, id := range group.Members {
			byMember[id] = narrower(byMember[id], narrowest)
		}
	}
	anywhere := v.maxUnitAnywhere()
	fits := func(key string, unit lmr.Unit, channel string) {
		if channel == "" || unit == 0 {
			v.between(key, int(unit), 1, int(anywhere))
		} else if most := v.maxUnit(channel); unit > most {
			v.fault(key, fmt.Sprintf("unit %d is out of range for channel %s", unit, channel), fmt.Sprintf("use 1 to %d", most))
		}
	}
	fits("unlisted_users.unit", v.Unlisted.Unit, overall)
	for _, id := range sortedKeys(v.Users) {
		if user := v.Users[id]; user.Unit != v.Unlisted.Unit {
			fits(v.ids[id]+".unit", user.Unit, narrower(byPeer[user.Peer], byMember[id]))
		}
	}
	for _, name := range v.channelNames {
		if unit := v.Channels[name].DefaultUnit; v.units[unit] != "" {
			v.fault("channels."+name+".default_unit", fmt.Sprintf("unit %d is also %s", unit, v.cite(v.units[unit])),
				"radios and MCPTT users need different unit IDs")
		}
	}
}
