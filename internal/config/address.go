package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

var (
	addressForm = regexp.MustCompile(`^(udp|tcp|tls)://(?:\[([^\]]+)\]|([^:]+))(?::(\d+))?$`)
	// The last label of a name has a letter, which tells it from a mistyped IPv4 address.
	hostName = regexp.MustCompile(`^([a-z0-9_-]+\.)*[0-9_-]*[a-z][a-z0-9_-]*\.?$`)
)

func isHost(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}

// UnmarshalText reads udp://host:port. The port defaults to SIP's own: 5060, or 5061 for TLS.
func (a *Address) UnmarshalText(text []byte) error {
	parts := addressForm.FindStringSubmatch(strings.ToLower(string(text)))
	if parts == nil || !isHost(parts[2]+parts[3]) {
		return errors.New("not of the form udp://host:port")
	}
	*a = Address{Transport: parts[1], Host: parts[2] + parts[3], Port: 5060}
	if parts[4] != "" {
		port, err := strconv.ParseUint(parts[4], 10, 16)
		a.Port = uint16(port)
		return err
	}
	if a.Transport == "tls" {
		a.Port = 5061
	}
	return nil
}

// HostPort returns the address in the form that package net takes.
func (a Address) HostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

func (a Address) String() string { return a.Transport + "://" + a.HostPort() }

// UnmarshalText reads first-last.
func (r *PortRange) UnmarshalText(text []byte) error {
	from, to, _ := strings.Cut(string(text), "-")
	first, firstErr := strconv.ParseUint(trim(from), 10, 16)
	last, lastErr := strconv.ParseUint(trim(to), 10, 16)
	if firstErr != nil || lastErr != nil || first == 0 || last < first {
		return errors.New("not of the form first-last")
	}
	*r = PortRange{First: uint16(first), Last: uint16(last)}
	return nil
}

func (r PortRange) String() string { return fmt.Sprintf("%d-%d", r.First, r.Last) }
