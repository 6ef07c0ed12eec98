package config

import (
	"slices"
	"strings"
	"testing"
)

func TestClusterFaults(t *testing.T) {
	for keys, want := range map[string]string{
		"etcd: ['http://e:2379']":                                "this node has no name",
		"node: a":                                                "1 to 9 members",
		"node: a/b, etcd: ['http://e:2379']":                     "cannot be a name",
		"node: a, etcd: 'http://e:2379,http://f:2379'":           "put the list in brackets",
		"node: a, etcd: ['http://e:99999']":                      "write it as http://host:2379",
		"node: a, etcd: ['http://e:2379', 'http://e:2379/']":     "listed twice",
		"node: 'a, b', etcd: ['http://e:2379']":                  "write a list of nodes in brackets",
		"node: a, etcd: ['e:2379']":                              "write it as http://host:2379",
		"node: a, etcd: ['http://me:hunter2@e:2379']":            "use cluster.username",
		"node: a, etcd: ['https://e:2379', 'http://f:2379']":     "use https:// for every member",
		"node: a, etcd: ['http://e:2379'], tls: {ca: ca.pem}":    "use https:// for every member",
		"node: a, etcd: ['https://e:2379'], tls: {cert: me.pem}": "private key is missing",
		"node: a, etcd: ['http://e:2379'], password: hunter2":    "both a username and a password",
		"node: a, etcd: ['http://e:2379'], listen: '0.0.0.0:1'":  "other nodes cannot connect",
	} {
		_, err := Parse("gateway.yaml", []byte(site(t, "", "cluster: {"+keys+"}")), testProtocols)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q and no password", keys, err, want)
		}
	}
}

func TestClusterDefaultsAndSecrets(t *testing.T) {
	c := mustParse(t, site(t, "", "cluster: {node: a, etcd: ['HTTP://e:2379//'], username: me, password: hunter2}"))
	if c.Cluster.Listen.Addr() != c.Media.Address {
		t.Errorf("the link listens on %v", c.Cluster.Listen)
	}
	if text := asJSON(t, c); strings.Contains(text, "hunter2") || !strings.Contains(text, `"http://e:2379"`) {
		t.Errorf("the JSON is %s", text)
	}
	if devices := c.Channels["dock"].Devices(); !slices.Equal(devices, []string{"/dev/dock"}) {
		t.Errorf("the devices are %v", devices)
	}
}
