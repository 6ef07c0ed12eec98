package kenwood

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"crosspatch/lmr"
	"crosspatch/lmr/internal/nmea"
)

// kind is what a frame says.
type kind string

const (
	keyUp        kind = "ID at key-up"
	release      kind = "ID at release"
	accepted     kind = "request succeeded"
	failed       kind = "request failed"
	carrierUp    kind = "carrier up"
	carrierDown  kind = "carrier down"
	toneFound    kind = "squelch tone found"
	toneLost     kind = "squelch tone lost"
	transmitOn   kind = "transmit on"
	transmitOff  kind = "transmit off"
	positionPoll kind = "position poll"
	textMessage  kind = "text"
	report       kind = "report"
	// ownFix is a plain NMEA sentence. It names no radio, so nothing says whose position it is.
	ownFix kind = "plain NMEA"
)

var bareFrames = map[string]kind{
	"0": accepted, "1": failed, "21": carrierUp, "20": carrierDown, "41": toneFound, "40": toneLost,
	"A": transmitOn, "C": transmitOff,
}

var (
	errUnknown  = errors.New("unknown frame")
	errChecksum = errors.New("the sentence's checksum is wrong")
	errNoUnit   = errors.New("the sentence names no radio")
)

// message is one parsed frame.
type message struct {
	kind   kind
	system system
	unit   lmr.Unit

	// The rest is for a report.
	sentence string
	// status is 0 if there is none.
	status int
	// current is the radio's word that the fix is not stale.
	current bool
	// position is zero if there is none.
	position lmr.Position
}

func (m message) String() string {
	text := string(m.kind)
	if m.kind == report {
		text = m.sentence
	}
	if m.unit != 0 {
		text += fmt.Sprintf(", unit %d", m.unit)
	}
	if m.status != 0 {
		text += fmt.Sprintf(", status %d", m.status)
	}
	return text
}

// parse reads a frame's body. With errChecksum it also returns what the sentence seems to say.
func parse(body string) (message, error) {
	if strings.HasPrefix(body, "$") {
		return parseSentence(body)
	}
	if m, ok := parseCommand(body); ok {
		return m, nil
	}
	// Some radios end every frame with a two-digit counter.
	if cut := len(body) - 2; cut > 0 {
		if _, counted := number(body[cut:], 2); counted {
			if m, ok := parseCommand(body[:cut]); ok {
				return m, nil
			}
		}
	}
	return message{}, errUnknown
}

func parseCommand(body string) (message, bool) {
	if kind, ok := bareFrames[body]; ok {
		return message{kind: kind}, true
	}
	m := message{system: fleetSync}
	if rest, ok := strings.CutPrefix(body, "g"); ok {
		m.system, body = nxdn, rest
	}
	size, ok := m.system.idLength(), false
	switch {
	case len(body) == 2+2*size && (body[:2] == "I1" || body[:2] == "I0"):
		if m.kind = keyUp; body[1] == '0' {
			m.kind = release
		}
		// The range check keeps dialled DTMF digits, which some models report after the same letter, from being an ID.
		m.unit, ok = m.system.parseID(body[2 : 2+size])
		ok = ok && systemOf(m.unit) == m.system
	case len(body) == 2+size && body[:2] == "R3":
		m.kind = positionPoll
		m.unit, ok = m.system.parseID(body[2:])
	case len(body) > size && (body[0] == 'F' || body[0] == 'G'):
		m.kind = textMessage
		m.unit, ok = m.system.parseID(body[1 : 1+size])
	}
	return m, ok
}

// layout gives the place of each field in a sentence. A FleetSync ID takes two fields.
type layout struct {
	system                         system
	validity, position, id, status int
}

const absent = -1

var layouts = map[string]layout{
	"PKLSH": {fleetSync, 5, 0, 6, absent},
	"PKNSH": {nxdn, 5, 0, 6, absent},
	"PKLDS": {fleetSync, 1, 2, 11, 13},
	"PKNDS": {nxdn, 1, 2, 11, 12},
	"PKLID": {fleetSync, absent, absent, 1, 3},
	"PKNID": {nxdn, absent, absent, 1, 2},
}

func parseSentence(body string) (message, error) {
	sentence, err := nmea.Parse(body)
	if err != nil {
		return message{}, err
	}
	fields, known := layouts[sentence.Name]
	var m message
	switch {
	case known:
		m, err = fields.read(sentence)
	case strings.HasPrefix(sentence.Name, "G"):
		m.kind = ownFix
	default:
		err = errUnknown
	}
	if !sentence.Intact {
		err = errChecksum
	}
	return m, err
}

func (l layout) read(sentence nmea.Sentence) (message, error) {
	m := message{kind: report, system: l.system, sentence: sentence.Name}
	if l.position != absent {
		m.current = sentence.Field(l.validity) == "A"
		m.position, _ = sentence.PositionAt(l.position)
	}
	if l.status != absent {
		if status, err := strconv.ParseUint(sentence.Field(l.status), 10, 8); err == nil {
			m.status = int(status)
		}
	}
	id := sentence.Field(l.id)
	if l.system == fleetSync {
		id += sentence.Field(l.id + 1)
	} else if !strings.HasPrefix(id, "U") {
		m.system = dPMR
	}
	unit, ok := m.system.parseID(id)
	if !ok {
		return m, errNoUnit
	}
	m.unit = unit
	return m, nil
}

// factoryPosition is what a radio that has never had a fix may send.
var factoryPosition = lmr.Position{Latitude: 36, Longitude: 136}

func (m message) fix() (lmr.Position, bool) {
	return m.position, m.current && m.position.Valid() && m.position != factoryPosition
}
