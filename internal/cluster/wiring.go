package cluster

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"crosspatch/internal/config"
)

// describe returns this node's key as it should be, with the channels that it is wired to just now.
func (s *steering) describe(current *layout) member {
	if s.reachesFor != current || time.Now().After(s.nextReach) {
		s.reachesFor, s.nextReach, s.reaches = current, time.Now().Add(time.Second), nil
		for _, unit := range current.units {
			for _, part := range unit.Parts {
				if time.Since(s.failed[part]) > failureMemory && isWired(s.name, current.channels[part]) {
					s.reaches = append(s.reaches, part)
				}
			}
		}
	}
	return member{
		Name: s.name, Address: s.link.address, Key: s.link.publicKey,
		Holds: s.held.sorted(), Reaches: s.reaches, Leaving: s.leaving.Load(),
	}
}

// MayRun reports whether a channel's nodes key lets a node open it.
func MayRun(node string, channel *config.Channel) bool {
	return len(channel.Nodes) == 0 || slices.Contains(channel.Nodes, node)
}

func isWired(node string, channel *config.Channel) bool {
	return channel == nil || MayRun(node, channel) &&
		!slices.ContainsFunc(channel.Devices(), lacksDevice) && !slices.ContainsFunc(channel.Addresses(), lacksAddress)
}

func lacksDevice(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, os.ErrNotExist)
}

// lacksAddress lets a unit follow an address that is moved between machines.
func lacksAddress(address netip.Addr) bool {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	if err == nil {
		_ = socket.Close()
	}
	return errors.Is(err, syscall.EADDRNOTAVAIL)
}
