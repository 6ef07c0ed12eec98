package mcptt

import (
	"fmt"
	"regexp"
	"strconv"
)

const warningCannotDecrypt Warning = 140

// warningTexts follows TS 24.379 table 4.4.2-2 and TS 29.379 table 4.2.2-1. Receivers go by the number.
var warningTexts = map[Warning]string{
	100: "function not allowed",
	101: "service authorisation failed",
	102: "too many simultaneous affiliations",
	103: "maximum simultaneous MCPTT group calls reached",
	104: "isfocus not assigned",
	107: "user not authorised to make private calls",
	109: "user not authorised to make prearranged group calls",
	110: "user declined the call invitation",
	111: "group call proceeded without all required group members",
	112: "group call abandoned due to required group members not part of the group session",
	113: "group document does not exist",
	114: "unable to retrieve group document",
	115: "group is disabled",
	116: "user is not part of the MCPTT group",
	117: "the group identity indicated in the request is a prearranged group",
	118: "the group identity indicated in the request is a chat group",
	119: "user is not authorised to initiate the group call",
	120: "user is not affiliated to this group",
	121: "user is not authorised to join the group call",
	122: "too many participants",
	123: "MCPTT session already exists",
	125: "user not authorised to make private call with automatic commencement",
	126: "user not authorised to make private call with manual commencement",
	127: "user not authorised to be called in private call",
	139: "integrity protection check failed",
	140: "unable to decrypt XML content",
	141: "user unknown to the participating function",
	142: "unable to determine the controlling function",
	144: "user not authorised to call this particular user",
	145: "unable to determine called party",
	146: "T-PF unable to determine the service settings for the called user",
	148: "group is regrouped",
	149: "SIP INFO request pending",
	150: "invalid combinations of data received in MIME body",
	167: "call is not allowed on the preconfigured group",
	168: "alert is not allowed on the preconfigured group",
	300: "LMR end-to-end encryption not permitted",
	301: "LMR end-to-end encryption required",
	302: "LMR codec required",
}

// String gives the code and its text, as they stand inside a Warning header's quotes.
func (w Warning) String() string {
	if text, ok := warningTexts[w]; ok {
		return fmt.Sprintf("%d %s", int(w), text)
	}
	return strconv.Itoa(int(w))
}

var warningCode = regexp.MustCompile(`(?:^|,)\s*\d{3}\s+\S+\s+"\s*([1-9]\d\d)\b`)

// parseWarning finds the MCPTT code in Warning headers. Of several, 149 wins, because state machines turn on it.
func parseWarning(headers []string) Warning {
	var found Warning
	for _, header := range headers {
		for _, match := range warningCode.FindAllStringSubmatch(header, -1) {
			if code, _ := strconv.Atoi(match[1]); found == 0 || code == 149 {
				found = Warning(code)
			}
		}
	}
	return found
}
