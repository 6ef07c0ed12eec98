package iwf

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"crosspatch/lmr"
)

// routinePriority is the floor priority of a radio, and of a user who has none set.
const routinePriority = 5

// user is a radio user or an MCPTT user. The procedures treat them alike.
type user struct {
	id, name string
	rights   Rights
	// unit is the ID under which the user is on the air.
	unit     lmr.Unit
	priority uint8
	// channel is set for a radio user only.
	channel string
	// operator is someone at the console, who acts under the gateway's identity.
	operator bool
}

// signature is how the journal names the user as the one who cancelled.
func (u user) signature() string {
	if u.operator {
		return u.name
	}
	return u.id
}

func (u user) may(right Rights) bool { return u.rights&right != 0 }
func (u user) isRadio() bool         { return u.channel != "" }
func (u user) label() string         { return cmp.Or(u.name, u.id) }

// clientID is the same for a user in every run and on every node, as the controlling function's checks require.
func clientID(id string) string {
	return uuid.NewSHA1(uuid.NameSpaceURL, []byte(id)).URN()
}

// directory maps between unit IDs and MCPTT IDs.
type directory struct {
	settings Settings
	// byUnit indexes settings.Radios in order of unit, and byID those with an MCPTT ID of their own.
	byUnit      []int32
	byID        map[string]int32
	usersByUnit map[lmr.Unit]string
	template    *regexp.Regexp
}

func newDirectory(settings Settings) *directory {
	d := &directory{settings: settings, byID: map[string]int32{}, usersByUnit: map[lmr.Unit]string{}}
	d.byUnit = make([]int32, len(settings.Radios))
	for i, radio := range settings.Radios {
		d.byUnit[i] = int32(i)
		if radio.ID != "" {
			d.byID[radio.ID] = int32(i)
		}
	}
	slices.SortStableFunc(d.byUnit, func(a, b int32) int {
		return cmp.Compare(settings.Radios[a].Unit, settings.Radios[b].Unit)
	})
	for _, id := range keysOf(settings.Users) {
		if unit := settings.Users[id].Unit; unit != 0 && unit != settings.Unlisted.Unit {
			d.usersByUnit[unit] = id
		}
	}
	fields := strings.NewReplacer(`\{unit\}`, `(?P<unit>[1-9][0-9]{0,9})`, `\{channel\}`, `(?P<channel>.+)`)
	literal := regexp.QuoteMeta(strings.ToValidUTF8(settings.RadioID, ""))
	d.template = regexp.MustCompile("^" + fields.Replace(literal) + "$")
	return d
}

// listed returns the row for a unit on a channel: one that names the channel, or else one that names none.
// An empty channel takes the unit's first row.
func (d *directory) listed(channel string, unit lmr.Unit) (found Radio, ok bool) {
	radios := d.settings.Radios
	at, _ := slices.BinarySearchFunc(d.byUnit, unit, func(i int32, unit lmr.Unit) int {
		return cmp.Compare(radios[i].Unit, unit)
	})
	for ; at < len(d.byUnit) && radios[d.byUnit[at]].Unit == unit; at++ {
		row := radios[d.byUnit[at]]
		if row.Channel == channel || channel == "" {
			return row, true
		}
		if row.Channel == "" {
			found, ok = row, true
		}
	}
	return found, ok
}

// radio returns the user of a unit heard on a channel, listed or not.
func (d *directory) radio(channel string, unit lmr.Unit) user {
	radio := user{unit: unit, channel: channel, rights: d.settings.RadioRights, priority: routinePriority}
	if row, ok := d.listed(channel, unit); ok {
		radio.id, radio.name, radio.rights = row.ID, row.Name, row.Rights
	}
	if radio.id == "" {
		radio.id = strings.ReplaceAll(d.settings.RadioID, "{unit}", strconv.FormatUint(uint64(unit), 10))
		radio.id = strings.ReplaceAll(radio.id, "{channel}", channel)
	}
	return radio
}

// radioByID returns the unit behind an MCPTT ID, and its channel where the ID or the list names one.
func (d *directory) radioByID(id string) (unit lmr.Unit, channel string, ok bool) {
	if _, isUser := d.settings.Users[id]; isUser || id == "" {
		return 0, "", false
	}
	if i, listed := d.byID[id]; listed {
		return d.settings.Radios[i].Unit, d.settings.Radios[i].Channel, true
	}
	match := d.template.FindStringSubmatch(id)
	at := d.template.SubexpIndex("unit")
	if match == nil || at < 0 {
		return 0, "", false
	}
	number, err := strconv.ParseUint(match[at], 10, 32)
	if err != nil {
		return 0, "", false
	}
	if at := d.template.SubexpIndex("channel"); at >= 0 {
		return lmr.Unit(number), match[at], true
	}
	row, _ := d.listed("", lmr.Unit(number))
	return lmr.Unit(number), row.Channel, true
}

// mcpttUser returns an MCPTT user, listed or not.
func (d *directory) mcpttUser(id string) user {
	listed, ok := d.settings.Users[id]
	if !ok {
		listed = d.settings.Unlisted
	}
	return user{
		id: id, name: listed.Name, rights: listed.Rights,
		unit:     cmp.Or(listed.Unit, d.settings.Unlisted.Unit),
		priority: cmp.Or(listed.Priority, routinePriority),
	}
}

// peerOf returns the peer that serves a user, as far as the settings say.
func (d *directory) peerOf(id string) string {
	if peer := d.settings.Users[id].Peer; peer != "" {
		return peer
	}
	names := keysOf(d.settings.Peers)
	for _, name := range names {
		if d.settings.Peers[name].Identity == id {
			return name
		}
	}
	for _, name := range names {
		if slices.Contains(d.settings.Peers[name].Domains, domainOf(id)) {
			return name
		}
	}
	if len(names) == 1 {
		return names[0]
	}
	return ""
}

// speaksFor returns the first of the peers that may speak for a user. None speaks for another's user or for a radio.
func (d *directory) speaksFor(peers []string, id string) (string, bool) {
	if peer := d.settings.Users[id].Peer; peer != "" {
		return peer, slices.Contains(peers, peer)
	}
	if _, _, isRadio := d.radioByID(id); isRadio || id == "" || len(peers) == 0 {
		return "", false
	}
	for _, name := range peers {
		if peer := d.settings.Peers[name]; peer.Identity == id || slices.Contains(peer.Domains, domainOf(id)) {
			return name, true
		}
	}
	owner := d.peerOf(id)
	return peers[0], owner == "" || owner == peers[0]
}

func domainOf(id string) string {
	_, domain, _ := strings.Cut(id, "@")
	if end := strings.IndexAny(domain, ";:?"); end >= 0 {
		return domain[:end]
	}
	return domain
}
