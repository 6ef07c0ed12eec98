package gateway

import (
	"crosspatch/internal/config"
	"crosspatch/mcptt"
)

// agentSettings picks out of a configuration what the MCPTT agent needs.
func agentSettings(c *config.Config) mcptt.Settings {
	settings := mcptt.Settings{
		Identity:       c.MCPTT.Identity,
		Listen:         agentAddresses(c.MCPTT.Listen),
		SessionExpires: c.MCPTT.SessionExpires,
		ProbeInterval:  c.MCPTT.ProbeInterval,
		Priorities:     mcptt.Priorities(c.MCPTT.ResourcePriority),
		Peers:          map[string]mcptt.Peer{},
		Limits: mcptt.Limits{
			Dialogs:       c.Limits.Dialogs,
			Subscriptions: c.Limits.Subscriptions,
			MessageSize:   c.Limits.MessageSize,
			XMLDepth:      c.Limits.XMLDepth,
			Rate:          c.Limits.Rate,
		},
	}
	if tls := c.MCPTT.TLS; tls != nil {
		settings.TLS = mcptt.TLS{Cert: tls.Cert, Key: tls.Key, CA: tls.CA, RequireClientCert: tls.RequireClientCert}
	}
	for name, peer := range c.MCPTT.Peers {
		settings.Peers[name] = mcptt.Peer{
			Addresses:        agentAddresses(peer.Address),
			Controlling:      peer.Controlling,
			Participating:    peer.Participating,
			MediaNetworks:    peer.MediaNetworks,
			ResourcePriority: peer.ResourcePriority,
			BareBooleans:     peer.BareBooleans,
			ServerName:       peer.ServerName,
			SkipVerify:       peer.SkipVerify,
			Username:         peer.Username,
			Password:         peer.Password,
		}
	}
	return settings
}

func agentAddresses(addresses []config.Address) []mcptt.Address {
	var all []mcptt.Address
	for _, address := range addresses {
		all = append(all, mcptt.Address(address))
	}
	return all
}
