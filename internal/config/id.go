package config

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"unicode/utf8"

	"crosspatch/lmr"
)

const maxIDLength = 255

// normaliseID checks an MCPTT ID or a service identity, and puts its scheme and host in lower case.
// IDs go into SIP headers and XML as they are, so whatever could break out of either is refused.
func normaliseID(id string) (string, error) {
	if len(id) > maxIDLength {
		return "", fmt.Errorf("it is longer than %d characters", maxIDLength)
	}
	if at := strings.IndexFunc(id, forbiddenInID); at >= 0 {
		c, _ := utf8.DecodeRuneInString(id[at:])
		return "", fmt.Errorf("it has the character %q", c)
	}
	scheme, user, host, parameters := splitID(id)
	scheme, host = strings.ToLower(scheme), strings.ToLower(host)
	switch {
	case scheme == "tel" && user == "" && host != "":
		return scheme + id[len(scheme):], nil
	case scheme != "sip" && scheme != "sips":
		return "", errors.New("it is not a sip:, sips: or tel: URI")
	case user == "@" || strings.Count(user, "@") > 1:
		return "", errors.New("it needs a name and then one @")
	case strings.Contains(user, ":"):
		return "", errors.New("it holds a password or a second scheme")
	case !isHost(withoutPort(host)):
		return "", errors.New("it has no valid host")
	}
	return scheme + ":" + user + host + parameters, nil
}

func forbiddenInID(c rune) bool {
	return c <= ' ' || c > '~' || strings.ContainsRune("<>\"\\{}|^`#", c)
}

// splitID cuts a URI into its parts. The user keeps its @, and the parameters their separator.
func splitID(id string) (scheme, user, host, parameters string) {
	scheme, rest, _ := strings.Cut(id, ":")
	at := strings.LastIndexByte(rest, '@') + 1
	user, host = rest[:at], rest[at:]
	if end := strings.IndexAny(host, ";?"); end >= 0 {
		host, parameters = host[:end], host[end:]
	}
	return scheme, user, host, parameters
}

func withoutPort(host string) string {
	if !strings.Contains(host, ":") {
		return host
	}
	if name, port, err := net.SplitHostPort(host); err == nil {
		if _, err := strconv.ParseUint(port, 10, 16); err == nil {
			return name
		}
	}
	return strings.TrimSuffix(strings.TrimPrefix(host, "["), "]")
}

// domainOf returns the host of a normalised ID, or "" for a telephone number.
func domainOf(id string) string {
	scheme, _, host, _ := splitID(id)
	if scheme == "tel" {
		return ""
	}
	return withoutPort(host)
}

// DefaultID returns the MCPTT ID of a radio that the list gives none. With no channel, {channel} stays as it is.
func (r *Radios) DefaultID(unit lmr.Unit, channel string) string {
	id := strings.ReplaceAll(r.ID, "{unit}", strconv.FormatUint(uint64(unit), 10))
	if channel != "" && strings.Contains(id, "{channel}") {
		id = lowerHost(strings.ReplaceAll(id, "{channel}", channel))
	}
	return id
}

func lowerHost(id string) string {
	scheme, user, host, parameters := splitID(id)
	return strings.ToLower(scheme) + ":" + user + strings.ToLower(host) + parameters
}
