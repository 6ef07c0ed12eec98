package kenwood

import (
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"crosspatch/lmr"
)

const maxText = 48

// alertText words an alert for a radio's display. Only printable ASCII gets through, so a name cannot end the frame.
func alertText(alert lmr.Announce) string {
	name := strings.TrimPrefix(strings.TrimSpace(alert.Name), "sip:")
	if name == "" {
		name = strconv.FormatUint(uint64(alert.Unit), 10)
	}
	text := []byte("EMERGENCY ")
	if alert.Cancel {
		text = []byte("CANCELLED emergency ")
	}
	for _, r := range norm.NFD.String(name[:min(len(name), 8*maxText)]) {
		switch {
		case len(text) == maxText, unicode.Is(unicode.Mn, r):
		// A "$" could start a sentence for whatever reads the receiving radio's port.
		case r < ' ' || r > '~' || r == '$':
			text = append(text, '?')
		default:
			text = append(text, byte(r))
		}
	}
	return string(text)
}
