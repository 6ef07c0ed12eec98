package mcptt

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"crosspatch/internal/sipua"
)

// configuredAt returns the peers with this address in order of name, or else the only peer on its host.
// It is safe on any goroutine.
func (a *Agent) configuredAt(host string, port uint16) []Peer {
	ip, _ := netip.ParseAddr(host)
	onHost := func(address Address) bool { return address.Host == host || a.hosts.is(address.Host, ip) }
	onPort := func(address Address) bool { return address.Port == port && onHost(address) }
	configured := *a.configured.Load()
	var atHost, atPort []Peer
	for _, name := range slices.Sorted(maps.Keys(configured)) {
		if p := configured[name]; slices.ContainsFunc(p.Addresses, onPort) {
			atPort = append(atPort, p)
		} else if slices.ContainsFunc(p.Addresses, onHost) {
			atHost = append(atHost, p)
		}
	}
	if atPort == nil && len(atHost) == 1 {
		return atHost
	}
	return atPort
}

// credentials picks among the peers behind one proxy by the identity that is addressed. The first with a username
// stands in for the others, since the challenge may be the proxy's own.
func (a *Agent) credentials(address sipua.Address, uri, _ string) (user, password string, ok bool) {
	peers := slices.DeleteFunc(a.configuredAt(address.Host, address.Port), func(p Peer) bool { return p.Username == "" })
	if len(peers) == 0 {
		return "", "", false
	}
	p := peers[max(0, slices.IndexFunc(peers, func(p Peer) bool { return p.hasIdentity(NormaliseID(uri)) }))]
	return p.Username, p.Password, true
}

// tlsServer leaves a connection that peers share unverified only if all of them ask for that.
func (a *Agent) tlsServer(socket netip.AddrPort, name string) (serverName string, skipVerify bool) {
	peers := a.configuredAt(socket.Addr().String(), socket.Port())
	skipVerify = len(peers) > 0
	for _, p := range peers {
		serverName, skipVerify = cmp.Or(serverName, p.ServerName), skipVerify && p.SkipVerify
	}
	return cmp.Or(serverName, name), skipVerify
}
