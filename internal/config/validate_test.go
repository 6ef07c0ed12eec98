package config

import "testing"

func TestFaults(t *testing.T) {
	const (
		identity = "  identity: sip:gateway@radio.example"
		peer     = "      address: [udp://127.0.0.1:5070]"
		dock     = "    port: /dev/dock"
		local    = "    home: local"
		desk     = "    unit: 7002"
		end      = 33
	)
	add := func(anchor, indent, line string) []string { return []string{anchor, anchor + "\n" + indent + line} }
	inMCPTT := func(line string) []string { return add(identity, "  ", line) }
	inPeer := func(line string) []string { return add(peer, "      ", line) }
	inDock := func(line string) []string { return add(dock, "    ", line) }
	inFerry := func(line string) []string { return add(local, "    ", line) }
	inDesk := func(line string) []string { return add(desk, "    ", line) }
	atEnd := func(line string) []string { return []string{"", line} }

	for _, test := range []struct {
		edits []string
		line  int
		want  string
	}{
		// YAML
		{[]string{"    driver: wide", "\tdriver: wide"}, 12, "indented with a tab"},
		{[]string{"    driver: wide", "\u00a0\u00a0  driver: wide"}, 12, "no-break space"},
		{[]string{"version: 1", "version:\u00a01"}, 2, "no-break space"},
		{[]string{local, "   home: local"}, 24, "not valid YAML"},
		{[]string{"5070]", "5070"}, 7, "close the bracket"},
		{[]string{"Lotse Müller", `"C:\Users"`}, 29, "single quotes"},
		{[]string{"Lotse", "Lot\x07se"}, 29, "control character, U+0007"},
		{atEnd("# caf\xe9"), end, "not UTF-8, though"},
		{atEnd("---\nversion: 1"), end + 1, "second YAML document"},
		{atEnd("version: 1"), end, "also on line 2"},
		{atEnd("log: debug"), end, "must be a section"},
		{atEnd("state_dir: [a]"), end, "takes one value"},
		{inFerry("required_members: {a: b}"), 25, "takes a list"},
		{[]string{"ridge: 100", "ridge: "}, 21, "value is missing"},
		{[]string{"ridge: 100", "ridge:100"}, 21, "put a space after the colon"},
		{inDock("texts: {1: a, 01: b}"), 17, "repeats an earlier key"},
		// Near misses
		{[]string{"identity", "identiy"}, 4, `did you mean "identity"?`},
		{[]string{"port: /dev/dock", "prot: /dev/dock"}, 16, `did you mean "port"?`},
		{inDock("timeout: 5s"), 17, `did you mean "transmit_timeout"?`},
		{inDock("colour: red"), 17, "use one of driver, default_unit"},
		{[]string{"driver: wide", "driver: wyde"}, 12, `did you mean "wide"?`},
		{[]string{"    driver: wide\n", ""}, 11, "no driver; use one of narrow, wide"},
		{[]string{"dock: 7", "dok: 7"}, 25, `did you mean "dock"?`},
		{inDesk("peer: City"), 33, `did you mean "city"?`},
		{inDesk("rights:\n    - alert\n    - cancel_own"), 35, `did you mean "cancel-own"?`},
		{inFerry("emergency_cancel: first-authorized"), 25, `did you mean "first-authorised"?`},
		{inDock("default_group: fery"), 17, `did you mean "ferry"?`},
		// Values and ranges
		{[]string{"version: 1", "version: 2"}, 2, "version 2"},
		{[]string{"ridge: 100", "ridge: 1.5"}, 21, "whole number"},
		{[]string{"ridge: 100", "ridge: 0o17"}, 21, "whole number"},
		{[]string{"ridge: 100", "ridge: 4294967396"}, 21, "whole number"},
		{[]string{"ridge: 100", "ridge: 0"}, 21, "use 1 to 65534"},
		{[]string{"dock: 7", "dock: 256"}, 25, "use 1 to 255"},
		{[]string{"7001", "65536"}, 30, "out of range for channel dock"},
		{[]string{"7002", "0"}, 32, "out of range"},
		{atEnd("unlisted_users: {unit: 70000}"), end, "out of range for channel dock"},
		{inDock("default_unit: 65536"), 17, "use 1 to 65535"},
		{inDock("transmit_timeout: 60"), 17, "a time with its unit"},
		{inDock("transmit_timeout: 0"), 17, "use 100ms to 1h"},
		{inDock("echo_guard: -1s"), 17, "a time with its unit"},
		{inDock("gain: 128"), 17, "whole number"},
		{inDock("listen: localhost"), 17, "an IP address and a port"},
		{[]string{dock + "\n", ""}, 14, "channels.dock.port: the port is missing; name it"},
		{inDesk("floor_priority: 201"), 33, "use 1 to 200"},
		{inFerry("min_affiliated: 2"), 25, "use 0 to 1"},
		{inFerry("allow: [cancel-any]"), 25, "not a right here"},
		{inMCPTT("session_expires: 89s"), 5, "use 90s to 1d"},
		{inMCPTT("resource_priority: {normal: '5'}"), 5, "such as mcpttp.15"},
		{inMCPTT("listen: []"), 5, "no address"},
		{inMCPTT("listen: [127.0.0.1:5060]"), 5, "udp://"},
		{inMCPTT("listen: [tls://127.0.0.1]"), 5, "needs a certificate"},
		{inMCPTT("tls: {cert: a.pem}"), 5, "private key is missing"},
		{[]string{"127.0.0.1:5070", "127.0.0.256:5070"}, 7, "udp://"},
		{[]string{"127.0.0.1:5070", "127.0.0.1:0"}, 7, "nothing can be sent"},
		{[]string{peer + "\n", ""}, 6, "has no address"},
		{inPeer("password: x"), 6, "no username"},
		{inPeer("domains: ['@city.example']"), 8, "not a domain"},
		{atEnd("media: {ports: 300-200}"), end, "first and the last port"},
		{atEnd("media: {address: 0.0.0.0}"), end, "peers cannot send"},
		{atEnd("media: {amrwb_rate: 12}"), end, "use one of 6.6, 8.85, 12.65"},
		{atEnd("media: {emergency_hold: 1s}"), end, "use 5s to 10m"},
		{atEnd("log: {level: loud}"), end, "use one of debug"},
		{atEnd("limits: {rate: 0}"), end, "out of range"},
		{atEnd("admin: {listen: '0.0.0.0:9379'}"), end, "set admin.token"},
		{atEnd("admin: {map_tiles: 'javascript:{z}{x}{y}'}"), end, "tile server"},
		// IDs and names
		{[]string{identity + "\n", ""}, 3, "mcptt.identity: the ID is missing"},
		{[]string{"sip:works@city.example", "works@city.example"}, 19, "not a sip:"},
		{[]string{"sip:works@city.example", `"sip:works@city.example\r\nVia: x"`}, 19, `the character '\r'`},
		{[]string{"sip:works@city.example", "<sip:works@city.example>"}, 19, "the character '<'"},
		{[]string{"sip:works@city.example", "sip:works@"}, 19, "no valid host"},
		{[]string{"Lotse Müller", `"a\e[2Jb"`}, 29, "control character"},
		{[]string{"  works:", "  a/b:"}, 18, "cannot be a name"},
		{atEnd("radios: {id: sip:all@radio.example}"), end, "lacks {unit}"},
		{atEnd("radios: {id: 'sip:{unit}.{site}@radio.example'}"), end, "does not make an ID"},
		{append(atEnd("radios: {id: 'sip:{channel}.{unit}@r.example'}"), "  dock:", "  d k:", "dock: 7", "d k: 7"),
			14, "letters, digits and hyphens"},
		// Cross references
		{[]string{"ridge: 101", "ridge: 0x64"}, 25, "also in groups.works.talkgroups.ridge (line 21)"},
		{[]string{"sip:ferry@radio", "sip:works@CITY"}, 23, "also the ID of groups.works.id (line 19)"},
		{[]string{"sip:desk@city", "sip:pilot@CITY"}, 31, "also the ID of users.sip:pilot@city.example (line 28)"},
		{[]string{"7002", "07001"}, 32, "also users.sip:pilot@city.example.unit (line 30)"},
		{[]string{"7002", "9999"}, 32, "also unlisted_users.unit (by default)"},
		{inDock("default_unit: 7001"), 17, "need different unit IDs"},
		{[]string{"/dev/dock", "/dev/ridge"}, 16, "also used by channels.ridge.port (line 13)"},
		{inDock("listen: 0.0.0.0:5060"), 17, "UDP port 5060 is also used by mcptt.listen[0]"},
		{inMCPTT("listen: tcp://127.0.0.1:9379"), 5, "TCP port 9379 is also used by admin.listen"},
		{inDock("default_group: works"), 17, "no talkgroup on this channel"},
		{[]string{"      controlling: sip:control@city.example\n", ""}, 6, "because it is the home of groups.works"},
		{[]string{"      participating: sip:part@city.example\n", ""}, 6, "because it serves groups.ferry.members[0]"},
		{[]string{"    home: city\n", ""}, 18, "no home; use one of local, city"},
		{add("    home: city", "    ", "disabled: true"), 21, "only a local group"},
		{inFerry("may_start: [sip:desk@city.example]"), 25, "not a member"},
		{[]string{"[sip:pilot@city.example", "[sip:pilot@city.example, sip:pilot@CITY.example"}, 26, "listed twice"},
		{[]string{"channels:", "    port2: {address: udp://127.0.0.2}\nchannels:", "desk@city", "desk@port"},
			32, "does not tell which peer"},
		{[]string{"channels:", "    port2: {address: udp://127.0.0.2}\nchannels:", "[sip:pilot@city", "[sip:pilot@port"},
			27, "no one peer serves"},
		{atEnd("radios: {file: absent.csv}"), end, "absent.csv cannot be read"},
	} {
		t.Run(test.want, func(t *testing.T) {
			_, err := Parse("/site/g.yaml", []byte(site(t, test.edits...)), testProtocols)
			onlyFault(t, err, test.line, test.want)
		})
	}
}

func TestFileWithoutSettings(t *testing.T) {
	for text, want := range map[string]string{"": "no settings", "# only this\n": "no settings", "hello": "a section"} {
		_, err := Parse("g.yaml", []byte(text), testProtocols)
		onlyFault(t, err, 1, want)
	}
}
