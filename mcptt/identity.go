package mcptt

import "strings"

// maxIdentity bounds what a peer can make us store and repeat as a name.
const maxIdentity = 1024

// NormaliseID returns an identity in the form in which the Agent reports it: trimmed, with its scheme and host in
// lower case. The user part keeps its case, which matters (RFC 3261 19.1.4).
func NormaliseID(id string) string {
	id = strings.Trim(id, " \t\r\n\x00<>")
	scheme, rest, found := strings.Cut(id, ":")
	if !found {
		return id
	}
	scheme = strings.ToLower(scheme)
	if scheme != "sip" && scheme != "sips" {
		return scheme + ":" + rest
	}
	start := strings.IndexByte(rest, '@') + 1
	end := len(rest)
	if n := strings.IndexAny(rest[start:], ";?"); n >= 0 {
		end = start + n
	}
	return scheme + ":" + rest[:start] + strings.ToLower(rest[start:end]) + rest[end:]
}
