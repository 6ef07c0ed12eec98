package config

import (
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// Cluster is the cluster section.
type Cluster struct {
	Etcd     []string       `yaml:"etcd" doc:"The client URL of every etcd member: all http:// or all https://."`
	Node     string         `yaml:"node" doc:"This gateway's name, which no other node may have."`
	Listen   netip.AddrPort `yaml:"listen" doc:"The TCP address at which the other nodes reach this one. Without it, a free port of media.address."`
	TLS      *EtcdTLS       `yaml:"tls" doc:"Certificates for https:// members."`
	Username string         `yaml:"username" doc:"The etcd user, where etcd has authentication on."`
	Password string         `yaml:"password" config:"secret" doc:"The password for that username."`
}

// EtcdTLS is the cluster.tls section.
type EtcdTLS struct {
	KeyPair `yaml:",inline"`
	CA      string `yaml:"ca" config:"path" doc:"The authorities to trust, in PEM. Without it the system's are used."`
}

const maxEtcdMembers = 9

func (v *validator) checkCluster() {
	for name, channel := range v.Channels {
		for i, node := range channel.Nodes {
			v.nodeName(itemKey("channels."+name+".nodes", i), node)
		}
	}
	cluster := v.Cluster
	if cluster == nil {
		return
	}
	if cluster.Node == "" {
		v.fault("cluster.node", "this node has no name", "give each node its own, such as node: a")
	} else {
		v.nodeName("cluster.node", cluster.Node)
	}
	v.checkEtcd()
	if !cluster.Listen.IsValid() {
		cluster.Listen = netip.AddrPortFrom(v.Media.Address, 0)
	} else if address := cluster.Listen.Addr(); address.IsUnspecified() || address.IsMulticast() {
		v.fault("cluster.listen", "other nodes cannot connect to this address", "name one address of this machine")
	}
	v.claimSocket("cluster.listen", "tcp", cluster.Listen.Addr().String(), cluster.Listen.Port())
	if tls := cluster.TLS; tls != nil && tls.KeyPair != (KeyPair{}) {
		v.keyPair("cluster.tls", tls.KeyPair)
	}
	if (cluster.Username == "") != (cluster.Password == "") && !v.unread["cluster.password"] {
		v.fault("cluster.username", "etcd needs both a username and a password", "set both, or neither")
	}
}

// nodeName refuses what YAML makes of a list without brackets, which would keep a channel from every node.
func (v *validator) nodeName(key, name string) {
	if strings.ContainsAny(name, ", ") {
		v.fault(key, "a node's name has no comma or space", "write a list of nodes in brackets, such as [a, b]")
	} else {
		v.name(key, name)
	}
}

func (v *validator) checkEtcd() {
	members := v.Cluster.Etcd
	if len(members) == 0 || len(members) > maxEtcdMembers {
		v.fault("cluster.etcd", "there must be 1 to 9 members", "list their client URLs, such as [http://127.0.0.1:2379]")
		return
	}
	secure := v.Cluster.TLS != nil || strings.HasPrefix(strings.ToLower(members[0]), "https://")
	for i, member := range members {
		// The text is not quoted back, since it may hold a password.
		switch u, err := url.Parse(member); {
		case strings.Count(member, "://") > 1:
			v.fault(itemKey("cluster.etcd", i), "this is several URLs in one", "put the list in brackets, without quotes")
		case err != nil || !slices.Contains([]string{"http", "https"}, u.Scheme) || u.Hostname() == "" ||
			!isPort(u.Port()) || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "":
			v.fault(itemKey("cluster.etcd", i), "this is not an etcd member's URL", "write it as http://host:2379")
		case u.User != nil:
			v.fault(itemKey("cluster.etcd", i), "the URL holds credentials", "use cluster.username and cluster.password")
		case secure != (u.Scheme == "https"):
			v.fault(itemKey("cluster.etcd", i), "plain and TLS connections are mixed", "use https:// for every member")
		case slices.Contains(members[:i], u.Scheme+"://"+u.Host):
			v.fault(itemKey("cluster.etcd", i), "this member is listed twice", "give each member's own URL")
		default:
			members[i] = u.Scheme + "://" + u.Host
		}
	}
}

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port > 0
}

// Devices returns the files under which a channel's serial ports and keying devices appear on this machine.
func (c *Channel) Devices() []string {
	var devices []string
	eachSetting("", reflect.ValueOf(c).Elem(), func(_ string, f field) {
		if (f.name == "port" || f.name == "cm108") && f.value.Kind() == reflect.String &&
			strings.HasPrefix(f.value.String(), "/") {
			devices = append(devices, f.value.String())
		}
	})
	return devices
}

// Addresses returns the IP addresses that a machine must have for a channel to listen there.
func (c *Channel) Addresses() []netip.Addr {
	var addresses []netip.Addr
	eachSetting("", reflect.ValueOf(c).Elem(), func(_ string, f field) {
		if listen, ok := f.value.Interface().(netip.AddrPort); ok && f.name == "listen" && listen.IsValid() {
			addresses = append(addresses, listen.Addr())
		}
	})
	return addresses
}
