package world

import (
	"fmt"
	"time"

	"crosspatch/iwf"
	"crosspatch/lmr"
)

// The hosts, under the names by which they know each other as peers.
const (
	ownerName   = "owner"
	guestName   = "guest"
	carrierName = "carrier"
)

const (
	guestIdentity = "sip:gateway@guest"
	memberRights  = iwf.MayEmergency | iwf.MayAlert | iwf.MayPeril | iwf.MayCancelOwn | iwf.MayPrivate
	perilPriority = 6
	// unlistedUnit is the unit under which the other gateway's radios go on the air.
	unlistedUnit = 9000
)

// plan is what a seed chooses before anything happens.
type plan struct {
	Groups                          []string
	PerRadio, Chat, FirstAuthorised bool
	Private                         bool
	EmergencyTimeout, HangTime      time.Duration
	Loss, Duplication, Lateness     float64
	SlowestSave                     time.Duration
	Deeds, Mishaps                  int
}

func groupID(name string) string { return "sip:" + name + "@owner" }

func (w *world) populate() {
	w.plan = plan{
		Groups:   []string{"fire", "medic"}[:pick(w, 1, 1, 2)],
		PerRadio: w.chance(0.4), Chat: w.chance(0.4), FirstAuthorised: w.chance(0.15),
		EmergencyTimeout: pick(w, 0, 0, 0, 0, 0, 20*time.Second), HangTime: pick(w, 2*time.Second, 10*time.Second),
		Loss: pick(w, 0, 0.05, 0.2, 0.4), Duplication: pick(w, 0, 0.1), Lateness: pick(w, 0, 0.05, 0.3),
		SlowestSave: pick(w, 5*time.Millisecond, 100*time.Millisecond, time.Second),
		Deeds:       4 + w.random.IntN(24), Mishaps: w.random.IntN(6),
	}
	// With two groups an undelivered private emergency may alert either, and the ledger knows one for each user.
	w.plan.Private = len(w.plan.Groups) == 1 && w.chance(0.4)
	w.say("plan", "%+v", w.plan)
	w.ledger = newLedger(w)
	w.network.world = w
	w.owner, w.guest = newGateway(w, ownerName), newGateway(w, guestName)
	w.owner.addChannel("hill", false, 101)
	w.owner.addChannel("metro", true, 102)
	w.guest.addChannel("valley", false, 201, 202)
	w.guest.addChannel("port", true, 203)
	w.carrier = newCarrier(w)
	w.owner.settings, w.guest.settings = w.ownerSettings(), w.guestSettings()
	w.owner.start()
	w.guest.start()
	w.carrier.affiliate()
}

func (w *world) commonSettings(g *gateway) iwf.Settings {
	settings := iwf.Settings{
		Identity: "sip:gateway@" + g.name, Organisation: g.name, Hold: 5 * time.Second, EmergencyHold: 30 * time.Second,
		RadioID: "sip:{unit}@" + g.name, RadioRights: memberRights,
		Unlisted: iwf.User{Unit: unlistedUnit, Rights: memberRights},
		Channels: map[string]iwf.Channel{}, Groups: map[string]iwf.Group{}, Users: map[string]iwf.User{},
	}
	for _, ch := range g.channels {
		settings.Channels[ch.name] = iwf.Channel{
			Capabilities: ch.Capabilities, DefaultUnit: 999, PerilPriority: perilPriority, EchoGuard: 500 * time.Millisecond,
		}
	}
	for i, name := range w.plan.Groups {
		group := iwf.Group{
			ID: groupID(name), Chat: w.plan.Chat, HangTime: w.plan.HangTime, Talkgroups: map[string]lmr.Talkgroup{},
		}
		for _, ch := range g.channels {
			group.Talkgroups[ch.name] = lmr.Talkgroup(i + 1)
		}
		settings.Groups[name] = group
	}
	w.listFarRadios(g, &settings)
	return settings
}

func (w *world) ownerSettings() iwf.Settings {
	settings := w.commonSettings(w.owner)
	settings.Peers = map[string]iwf.Peer{
		guestName:   {Identity: guestIdentity, Domains: []string{guestName}},
		carrierName: {Identity: "sip:server@carrier", Domains: []string{carrierName}},
	}
	for _, name := range w.plan.Groups {
		group := settings.Groups[name]
		group.FirstAuthorised, group.EmergencyTimeout = w.plan.FirstAuthorised, w.plan.EmergencyTimeout
		group.TalkLimit, group.Allow = 30*time.Second, memberRights
		if !w.plan.PerRadio {
			group.Members = append(group.Members, guestIdentity)
		}
		for _, r := range w.radios {
			if w.plan.PerRadio && r.channel.gateway == w.guest && r.group == name {
				group.Members = append(group.Members, r.id)
			}
		}
		for i, p := range w.carrier.phones {
			if p.group != name {
				continue
			}
			group.Members = append(group.Members, p.id)
			user := iwf.User{Peer: carrierName, Unit: lmr.Unit(9001 + i), Rights: p.rights}
			if w.Plant == TrustEveryPhone {
				user.Rights |= iwf.MayCancelAny
			}
			settings.Users[p.id] = user
		}
		settings.Groups[name] = group
	}
	return settings
}

func (w *world) guestSettings() iwf.Settings {
	settings := w.commonSettings(w.guest)
	settings.Peers = map[string]iwf.Peer{ownerName: {Identity: "sip:gateway@owner", PerRadio: w.plan.PerRadio}}
	for name, group := range settings.Groups {
		group.Home = ownerName
		settings.Groups[name] = group
	}
	for _, r := range w.radios {
		if r.channel.gateway == w.guest && w.chance(0.5) {
			settings.Radios = append(settings.Radios, iwf.Radio{Unit: r.unit, Channel: r.channel.name, Rights: memberRights})
		}
	}
	return settings
}

func (g *gateway) addChannel(name string, trunked bool, units ...lmr.Unit) {
	w := g.world
	ch := &channel{world: w, gateway: g, name: name, echoes: !trunked && w.chance(0.5), Capabilities: lmr.Capabilities{
		Location: true, Acknowledge: w.chance(0.8), Announce: w.chance(0.3),
		Private: true, PrivateSignalling: trunked, Trunked: trunked, Revoke: trunked,
	}}
	g.channels = append(g.channels, ch)
	for _, unit := range units {
		at := w.random.IntN(len(w.plan.Groups))
		r := &radio{world: w, channel: ch, unit: unit, talkgroup: lmr.Talkgroup(at + 1)}
		r.account = w.ledger.open(fmt.Sprintf("sip:%d@%s", unit, g.name), w.plan.Groups[at], g)
		w.radios = append(w.radios, r)
	}
}
