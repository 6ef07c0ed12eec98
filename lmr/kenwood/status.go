package kenwood

import (
	"slices"

	"crosspatch/lmr"
)

// alarmStatuses gives the reason for each status that a system reserves for an emergency.
var alarmStatuses = map[system]map[int]string{
	fleetSync: {95: "button", 96: "button", 97: "button", 98: "man-down", 99: "button"},
	nxdn:      {224: "button", 225: "man-down", 227: "no-motion", 228: "motion", 229: "lone-worker"},
}

var cancelStatus = map[system]int{fleetSync: 88, nxdn: 226}

// alarmIn returns the alarm or the cancel that a report's status stands for.
func (s *settings) alarmIn(m message) (lmr.Alarm, bool) {
	reason, reserved := alarmStatuses[m.system][m.status]
	switch {
	case m.status == 0:
	case reserved:
		return lmr.Alarm{Unit: m.unit, Reason: reason}, true
	case slices.Contains(s.EmergencyStatuses, m.status):
		return lmr.Alarm{Unit: m.unit, Reason: "status"}, true
	case m.status == cancelStatus[m.system] || slices.Contains(s.CancelStatuses, m.status):
		return lmr.Alarm{Unit: m.unit, Cancel: true}, true
	}
	return lmr.Alarm{}, false
}
