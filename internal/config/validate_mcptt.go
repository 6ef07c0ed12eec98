package config

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
)

// priorityValue is the r-value of RFC 4412.
var priorityValue = regexp.MustCompile(`^[A-Za-z0-9_-]+\.[A-Za-z0-9_-]+$`)

func (v *validator) checkMCPTT() {
	mcptt := &v.MCPTT
	if v.claimID("mcptt.identity", &mcptt.Identity) && domainOf(mcptt.Identity) == "" {
		v.fault("mcptt.identity", "a service identity needs a host", idCure)
	}
	v.plainText("mcptt.organisation", mcptt.Organisation)
	v.checkListeners()
	// RFC 4028 allows no session timer under 90 s.
	v.lasts("mcptt.session_expires", mcptt.SessionExpires, 90*time.Second, day)
	if mcptt.ProbeInterval != 0 {
		v.lasts("mcptt.probe_interval", mcptt.ProbeInterval, 10*time.Millisecond, time.Hour)
	}
	priority := mcptt.ResourcePriority
	for _, setting := range [][2]string{
		{"normal", priority.Normal}, {"imminent_peril", priority.ImminentPeril}, {"emergency", priority.Emergency},
	} {
		if !priorityValue.MatchString(setting[1]) {
			v.fault("mcptt.resource_priority."+setting[0], quote(setting[1])+" is not a resource priority",
				"write a namespace and a level, such as mcpttp.15")
		}
	}
	for _, name := range v.peerNames {
		v.checkPeer(name, mcptt.Peers[name])
	}
}

func (v *validator) checkListeners() {
	mcptt := &v.MCPTT
	if len(mcptt.Listen) == 0 {
		v.fault("mcptt.listen", "there is no address", "list one, such as udp://127.0.0.1:5060")
	}
	var pair KeyPair
	if mcptt.TLS != nil {
		pair = mcptt.TLS.KeyPair
	}
	if pair != (KeyPair{}) {
		v.keyPair("mcptt.tls", pair)
	}
	for i, address := range mcptt.Listen {
		key, network := itemKey("mcptt.listen", i), address.Transport
		if network == "tls" {
			network = "tcp"
			if pair == (KeyPair{}) {
				v.fault(key, "a tls:// address needs a certificate", "set mcptt.tls.cert and mcptt.tls.key")
			}
		}
		v.claimSocket(key, network, address.Host, address.Port)
	}
}

func (v *validator) checkPeer(name string, peer *Peer) {
	key := "mcptt.peers." + name
	v.name(key, name)
	if name == Local {
		v.fault(key, `"local" is the home of the gateway's own groups`, "give the peer another name")
	}
	if len(peer.Address) == 0 {
		v.fault(key+".address", "the peer has no address", "list one, such as udp://127.0.0.1:5070")
	}
	for i, address := range peer.Address {
		if host, _ := netip.ParseAddr(address.Host); address.Port == 0 || host.IsUnspecified() {
			v.fault(itemKey(key+".address", i), "nothing can be sent to "+address.String(), "name the peer's host and port")
		} else if slices.Index(peer.Address, address) < i {
			v.fault(itemKey(key+".address", i), address.String()+" is listed twice", "remove one")
		}
	}
	var domains []string
	if peer.Controlling != "" && v.id(key+".controlling", &peer.Controlling) {
		domains = append(domains, domainOf(peer.Controlling))
	}
	if peer.Participating != "" && v.id(key+".participating", &peer.Participating) {
		domains = append(domains, domainOf(peer.Participating))
	}
	for i, domain := range peer.Domains {
		if peer.Domains[i] = strings.ToLower(domain); !isHost(peer.Domains[i]) {
			v.fault(itemKey(key+".domains", i), quote(domain)+" is not a domain", "write only what follows the @ of an ID")
		}
	}
	if peer.Domains == nil {
		peer.Domains = slices.DeleteFunc(slices.Compact(domains), func(domain string) bool { return domain == "" })
	}
	v.oneOf(key+".affiliation", &peer.Affiliation, "gateway", "radio")
	for i, network := range peer.MediaNetworks {
		if !network.IsValid() {
			v.fault(itemKey(key+".media_networks", i), "the network is missing", "write one, such as 127.0.0.0/8")
		}
		peer.MediaNetworks[i] = network.Masked()
	}
	v.plainText(key+".server_name", peer.ServerName)
	v.plainText(key+".username", peer.Username)
	if peer.Password != "" && peer.Username == "" {
		v.fault(key+".username", "there is a password but no username", "add the username")
	}
	if peer.Password == "" && peer.Username != "" {
		v.fault(key+".password", "there is a username but no password", "add the password, in quotes")
	}
}

// peerFor returns the peer that serves an ID: the only peer, or the only one with its domain. Otherwise it is "".
func (v *validator) peerFor(id string) string {
	if len(v.peerNames) == 1 {
		return v.peerNames[0]
	}
	found, domain := "", domainOf(id)
	for _, name := range v.peerNames {
		if slices.Contains(v.MCPTT.Peers[name].Domains, domain) {
			if found != "" {
				return ""
			}
			found = name
		}
	}
	return found
}
