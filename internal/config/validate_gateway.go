package config

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	// manyOf is far above any real site, and keeps sums and buffer sizes from overflowing.
	manyOf  = 1_000_000_000
	century = 36500 * day
)

func (v *validator) checkGeneral() {
	if v.Version != 1 {
		v.fault("version", fmt.Sprintf("this program does not read version %d", v.Version), "write version: 1")
	}
	if v.StateDir == "" {
		v.fault("state_dir", "the folder is missing", "name one, such as ./state")
	}
	v.oneOf("log.level", &v.Log.Level, "debug", "info", "warn", "error")
	v.oneOf("log.format", &v.Log.Format, "text", "json")
	v.lasts("journal.retention", v.Journal.Retention, time.Second, century)
	v.between("journal.max_entries", v.Journal.MaxEntries, 1, manyOf)
	v.between("limits.calls", v.Limits.Calls, 0, manyOf)
	v.between("limits.dialogs", v.Limits.Dialogs, 1, manyOf)
	v.between("limits.subscriptions", v.Limits.Subscriptions, 1, manyOf)
	v.between("limits.message_size", v.Limits.MessageSize, 1024, 65535)
	v.between("limits.xml_depth", v.Limits.XMLDepth, 8, 1000)
	v.between("limits.rate", v.Limits.Rate, 1, manyOf)
	v.lasts("private_calls.ring_time", v.Private.RingTime, 100*time.Millisecond, time.Hour)
	v.lasts("private_calls.hang_time", v.Private.HangTime, 100*time.Millisecond, day)
}

func (v *validator) checkAdmin() {
	admin := &v.Admin
	switch {
	case !admin.Listen.IsValid():
		v.fault("admin.listen", "the address is missing", "write one, such as 127.0.0.1:9379")
	case !admin.Listen.Addr().IsLoopback() && admin.Token == "" && !v.unread["admin.token"]:
		v.fault("admin.listen", admin.Listen.String()+" is open to other machines, and there is no token",
			"set admin.token, or listen on 127.0.0.1")
	default:
		v.claimSocket("admin.listen", "tcp", admin.Listen.Addr().String(), admin.Listen.Port())
	}
	if strings.ContainsFunc(admin.Token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		v.fault("admin.token", "the token cannot go in an HTTP header", "use printable ASCII without spaces")
	}
	if admin.TLS != nil {
		v.keyPair("admin.tls", *admin.TLS)
	}
	if admin.MapTiles != "" && !isTileURL(admin.MapTiles) {
		v.fault("admin.map_tiles", "this is not a tile server's URL",
			"write it as https://host/{z}/{x}/{y}.png, without a user name or password")
	}
}

func isTileURL(text string) bool {
	parsed, err := url.Parse(text)
	return err == nil && (parsed.Scheme == "http" || parsed.Scheme == "https") && parsed.User == nil &&
		isHost(strings.ToLower(parsed.Hostname())) &&
		strings.Contains(text, "{z}") && strings.Contains(text, "{x}") && strings.Contains(text, "{y}")
}

func (v *validator) keyPair(key string, pair KeyPair) {
	if pair.Cert == "" {
		v.fault(key+".cert", "the certificate is missing", "name its PEM file")
	}
	if pair.Key == "" {
		v.fault(key+".key", "the private key is missing", "name its PEM file")
	}
}

var amrwbRates = []float64{6.6, 8.85, 12.65, 14.25, 15.85, 18.25, 19.85, 23.05, 23.85}

func (v *validator) checkMedia() {
	media := &v.Media
	if !media.Address.IsValid() || media.Address.IsUnspecified() || media.Address.IsMulticast() {
		v.fault("media.address", "peers cannot send to this address", "name one address of this machine")
	}
	if media.Ports.Last-media.Ports.First < 3 {
		v.fault("media.ports", media.Ports.String()+" is too few ports for a call", "allow four for each call leg")
	}
	v.lasts("media.hold", media.Hold, 20*time.Millisecond, 10*time.Minute)
	if !v.given("media.emergency_hold") {
		media.EmergencyHold = max(media.EmergencyHold, min(media.Hold, 10*time.Minute))
	}
	v.lasts("media.emergency_hold", media.EmergencyHold, min(media.Hold, 10*time.Minute), 10*time.Minute)
	if !slices.Contains(amrwbRates, media.AMRWBRate) {
		v.fault("media.amrwb_rate", fmt.Sprintf("AMR-WB has no rate of %v", media.AMRWBRate),
			"use one of "+strings.ReplaceAll(strings.Trim(fmt.Sprint(amrwbRates), "[]"), " ", ", "))
	}
}

type socketPort struct {
	network string
	port    uint16
}

type socket struct{ key, host string }

// claimSocket checks that nothing else listens on an address. Port 0 lets the system choose.
func (v *validator) claimSocket(key, network, host string, port uint16) {
	if port == 0 {
		return
	}
	everywhere := func(host string) bool {
		address, err := netip.ParseAddr(host)
		return err == nil && address.IsUnspecified()
	}
	at := socketPort{network, port}
	for _, other := range v.sockets[at] {
		if other.host == host || everywhere(host) || everywhere(other.host) {
			v.fault(key, fmt.Sprintf("%s port %d is also used by %s", strings.ToUpper(network), port, v.cite(other.key)),
				"give each a port of its own")
			return
		}
	}
	v.sockets[at] = append(v.sockets[at], socket{key, host})
}
