package mcptt

import (
	"fmt"
	"strconv"
	"strings"
)

// String returns absent, false or true.
func (f Flag) String() string {
	if f == Absent {
		return "absent"
	}
	return strconv.FormatBool(f == True)
}

// String names the priority.
func (p Priority) String() string {
	switch p {
	case NormalPriority:
		return "normal"
	case PerilPriority:
		return "imminent-peril"
	case EmergencyPriority:
		return "emergency"
	}
	return "none"
}

// String lists the elements that are present, in one line.
func (i Info) String() string {
	var items []string
	text := func(name, value string) {
		if strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' }) {
			value = strconv.Quote(value)
		}
		if value != "" {
			items = append(items, name+"="+value)
		}
	}
	flag := func(name string, value Flag) {
		if value != Absent {
			text(name, value.String())
		}
	}
	text("session-type", string(i.SessionType))
	text("request-uri", i.RequestURI)
	text("calling-user-id", i.CallingUser)
	text("called-party-id", i.CalledParty)
	text("calling-group-id", i.CallingGroup)
	flag("emergency-ind", i.Emergency)
	flag("alert-ind", i.Alert)
	flag("imminentperil-ind", i.ImminentPeril)
	if i.Broadcast {
		flag("broadcast-ind", True)
	}
	text("mc-org", i.Organisation)
	text("originated-by", i.OriginatedBy)
	text("client-id", i.ClientID)
	flag("alert-ind-rcvd", i.AlertReceived)
	flag("emergency-ind-rcvd", i.EmergencyReceived)
	flag("outstanding-emergency-ind", i.OutstandingEmergency)
	return strings.Join(items, " ")
}

// String gives the position in degrees, after the type of the report.
func (l Location) String() string {
	report := "NonEmergency"
	if l.Emergency {
		report = "Emergency"
	}
	if !l.Known {
		return report + " unknown"
	}
	return fmt.Sprintf("%s %.4f,%.4f", report, l.Latitude, l.Longitude)
}
