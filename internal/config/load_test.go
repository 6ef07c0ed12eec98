package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// at returns the value under a path in check's JSON, as compact JSON.
func at(t *testing.T, c *Config, path string) string {
	t.Helper()
	var value any
	if err := json.Unmarshal([]byte(asJSON(t, c)), &value); err != nil {
		t.Fatal(err)
	}
	for name := range strings.SplitSeq(path, "/") {
		value = value.(map[string]any)[name]
	}
	text, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestResolvedValues(t *testing.T) {
	const secondPeer = "    port2:\n      address: tcp://LOCALHOST\n      domains: [Port.Example]\nchannels:"
	for _, test := range []struct {
		edits      []string
		path, want string
	}{
		{nil, "state_dir", `"/site/state"`},
		{nil, "radios/id", `"sip:{unit}@radio.example"`},
		{nil, "mcptt/peers/city/domains", `["city.example"]`},
		{nil, "users/sip:desk@city.example/peer", `"city"`},
		{nil, "channels/ridge/nac", `659`},
		{nil, "channels/ridge/transmit_timeout", `"1m"`},
		{nil, "groups/ferry/allow", `["emergency","alert","imminent-peril"]`},
		{[]string{"ridge: 100", "ridge: 0100"}, "groups/works/talkgroups", `{"ridge":100}`},
		{[]string{"ridge: 100", `ridge: "0x1F"`}, "groups/works/talkgroups", `{"ridge":31}`},
		{[]string{"/dev/dock", "/dev/dock\n    gain: -09"}, "channels/dock/gain", `-9`},
		{[]string{"/dev/dock", "/dev/dock\n    invert: Yes"}, "channels/dock/invert", `true`},
		{[]string{"/dev/dock", "/dev/dock\n    texts: {010: no}"}, "channels/dock/texts", `{"10":"no"}`},
		{[]string{"/dev/dock", "/dev/dock\n    peers: {a: '[::1]:5'}"}, "channels/dock/peers", `{"a":"[::1]:5"}`},
		{[]string{"/dev/dock", "/dev/dock\n    login: {file: ../k}"}, "channels/dock/login/file", `"/k"`},
		{[]string{"driver: wide", "driver: WIDE"}, "channels/ridge/driver", `"wide"`},
		{[]string{"unit: 7002", "rights: []"}, "users/sip:desk@city.example/rights", `[]`},
		{[]string{"unit: 7002", ""}, "users/sip:desk@city.example/unit", `9999`},
		{[]string{"unit: 7002", "", "", "unlisted_users: {unit: 50}"}, "users/sip:desk@city.example/unit", `50`},
		{[]string{"unit: 7002", "unit: 100000"}, "users/sip:desk@city.example/unit", `100000`},
		{[]string{"sip:desk@city", "SIP:Desk@CITY"}, "users/sip:Desk@city.example/unit", `7002`},
		{[]string{"[sip:pilot@city", "[Sip:pilot@City"}, "groups/ferry/members", `["sip:pilot@city.example"]`},
		{[]string{"gateway@radio.example", "gateway@[::1]:5060"}, "radios/id", `"sip:{unit}@[::1]"`},
		{[]string{"channels:", secondPeer}, "mcptt/peers/port2/address", `["tcp://localhost:5060"]`},
		{[]string{"channels:", secondPeer, "desk@city", "desk@port"}, "users/sip:desk@port.example/peer", `"port2"`},
		{[]string{"", "journal: {retention: 400d}"}, "journal/retention", `"400d"`},
		{[]string{"", "media: {hold: 40s}"}, "media/emergency_hold", `"40s"`},
		{[]string{"", "media:\nadmin:\nradios:"}, "media/ports", `"20000-21999"`},
		{[]string{"", "admin: {listen: '0.0.0.0:1', token: t}"}, "admin/listen", `"0.0.0.0:1"`},
		{
			[]string{"  ridge:\n", "  ridge: &like\n    echo_guard: 2s\n", "driver: narrow", "<<: *like"},
			"channels/dock/echo_guard", `"2s"`,
		},
	} {
		if got := at(t, mustParse(t, site(t, test.edits...)), test.path); got != test.want {
			t.Errorf("after %q, %s is %s, want %s", test.edits, test.path, got, test.want)
		}
	}
}

func TestOnlyTheIdentityIsNeeded(t *testing.T) {
	c := mustParse(t, "mcptt: {identity: sip:a@b.example}")
	if c.Admin.Listen.String() != "127.0.0.1:9379" || c.Media.Hold != 5*time.Second || c.MCPTT.Listen[0].Port != 5060 {
		t.Errorf("the defaults are missing: %s", asJSON(t, c))
	}
}

func TestAllFaultsComeAtOnceInOrder(t *testing.T) {
	_, err := Parse("g.yaml", []byte(site(t, "unit: 7002", "unit: x", "home: city", "home: cty", "version", "vesrion")),
		testProtocols)
	want := `g.yaml:2: unknown key "vesrion"; did you mean "version"?
g.yaml:20: groups.works.home: no peer is named "cty"; did you mean "city"?
g.yaml:32: users.sip:desk@city.example.unit: "x" is not valid; write a whole number, in decimal or as 0x hex`
	if diff := cmp.Diff(want, fmt.Sprint(err)); diff != "" {
		t.Error(diff)
	}
}

func TestSecretsStayOutOfOutput(t *testing.T) {
	const secret, peerKey = "hunter2", "      controlling:"
	c := mustParse(t, site(t,
		"", "admin: {token: hunter2, map_tiles: 'http://localhost/{z}/{x}/{y}?key=hunter2'}",
		peerKey, "      username: u\n      password: ' hunter2'\n"+peerKey,
		"/dev/dock", "/dev/dock\n    login: {key: hunter2}"))
	if c.Admin.Token != secret || c.MCPTT.Peers["city"].Password != " "+secret {
		t.Error("a secret was altered")
	}
	if out := asJSON(t, c); strings.Contains(out, secret) || strings.Count(out, hidden) != 4 {
		t.Errorf("want four hidden secrets:\n%s", out)
	}
	for _, edit := range [][]string{
		{"", "admin: {token: *hunter2}"},
		{"", "admin:\n  token: !hunter2"},
		{"", "admin: {token:hunter2}"},
		{"", "admin: {tokn:hunter2}"},
		{"", "admin: {token: [hunter2]}"},
		{"", "admin: {token: hunter2 x}"},
		{"", "admin: {tokn: hunter2}"},
		{"", "admin: {map_tiles: 'http://u:hunter2@localhost/{z}/{x}/{y}'}"},
		{"/dev/dock", "/dev/dock\n    login: {pin: hunter2}"},
		{"udp://", "udp://u:hunter2@"},
		{"sip:control@", "sip:control:hunter2@"},
		{"sip:desk@", "sip:desk:hunter2@"},
	} {
		if _, err := Parse("g.yaml", []byte(site(t, edit...)), testProtocols); err == nil ||
			strings.Contains(err.Error(), secret) {
			t.Errorf("after %q: %v", edit, err)
		}
	}
}

// savedAs returns text in every encoding and with every line end that the loader reads.
func savedAs(t *testing.T, text string) map[string]string {
	t.Helper()
	all := map[string]string{}
	for name, charset := range map[string]encoding.Encoding{
		"UTF-8":           unicode.UTF8,
		"UTF-8 marked":    unicode.UTF8BOM,
		"UTF-16LE marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":        unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32 marked":   utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"Windows-1252":    charmap.Windows1252,
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := charset.NewEncoder().String(strings.ReplaceAll(text, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			all[fmt.Sprintf("%s %q", name, end)] = saved
		}
	}
	return all
}

func TestEncodingsAndLineEnds(t *testing.T) {
	for name, saved := range savedAs(t, site(t)) {
		if got := mustParse(t, saved).Users["sip:pilot@city.example"].Name; got != "Lotse Müller" {
			t.Errorf("%s: the name is %q", name, got)
		}
	}
	for _, saved := range savedAs(t, site(t, "7002", "x")) {
		_, err := Parse("g.yaml", []byte(saved), testProtocols)
		onlyFault(t, err, 32, `"x"`)
	}
}

func TestFilesThatCannotBeRead(t *testing.T) {
	dir := t.TempDir()
	pipe, huge := filepath.Join(dir, "pipe"), writeFile(t, dir, "huge", "")
	if err := errors.Join(syscall.Mkfifo(pipe, 0o600), os.Truncate(huge, maxConfigSize+1)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		dir: "not a regular file", pipe: "not a regular file", huge: "larger than 16 MiB", dir + "/absent": "no such file",
	} {
		_, err := Load(path, testProtocols)
		onlyFault(t, err, 0, want)
	}
}

func TestAliasesCannotExpandWithoutBound(t *testing.T) {
	text := "x0: &a0 {level: info}\n"
	for i := 1; i <= 4; i++ {
		text += fmt.Sprintf("x%d: &a%d {<<: [%s]}\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 200))
	}
	for text, want := range map[string]string{text + "log: *a4": "expands to over", "log: &a {<<: *a}": "in a loop"} {
		top, fault := parseDocument("g.yaml", text)
		if fault != nil {
			t.Fatal(fault)
		}
		d := newDecoder("g.yaml", testProtocols)
		d.nodes = maxNodes - 1000 // spares the test most of the way to the limit
		if d.config(top); !strings.Contains(fmt.Sprint(d.err()), want) {
			t.Errorf("want %q, got %v", want, d.err())
		}
	}
}

func TestOneSerialPortUnderTwoNames(t *testing.T) {
	dir := t.TempDir()
	device, link := writeFile(t, dir, "ttyUSB0", ""), filepath.Join(dir, "by-id")
	if err := os.Symlink(device, link); err != nil {
		t.Fatal(err)
	}
	_, err := Parse("g.yaml", []byte(site(t, "/dev/ridge", device, "/dev/dock", link)), testProtocols)
	onlyFault(t, err, 16, "also used by channels.ridge.port (line 13)")
}

func TestLoadDrivers(t *testing.T) {
	both := []string{"dock", "ridge"}
	for _, test := range []struct {
		edits []string
		want  []string
		fault string
	}{
		{nil, both, ""},
		{[]string{"home: city", "home: nowhere", "", "radios: {file: absent.csv}"}, both, ""},
		{[]string{"5070]", "5070"}, both, ""},
		{[]string{"Lotse", "Lot\x00se\xff"}, both, ""},
		{[]string{"channels:", "chanels:"}, both, ""},
		{[]string{"channels:", "radio_side:"}, nil, "no channels"},
		{[]string{"/dev/dock", "/dev/dock\n    transmit_timeout: soon"}, both, ""},
		{[]string{"/dev/dock", "/dev/dock\n    invrt: true"}, []string{"ridge"}, `did you mean "invert"`},
		{[]string{"/dev/dock", "/dev/dock\n    invert: ture"}, []string{"ridge"}, "true or false"},
		{[]string{"driver: wide", "driver: wid"}, []string{"dock"}, "no driver"},
		{[]string{"/dev/dock", "[/dev/dock"}, nil, "not valid YAML"},
	} {
		channels, err := LoadDrivers(writeFile(t, t.TempDir(), "g.yaml", site(t, test.edits...)), testProtocols)
		if !slices.Equal(sortedKeys(channels), test.want) || (err == nil) != (test.fault == "") ||
			!strings.Contains(fmt.Sprint(err), test.fault) {
			t.Errorf("after %q: channels %v, error %v", test.edits, sortedKeys(channels), err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(site(f)))
	f.Add([]byte(site(f, "/dev/dock", "/dev/dock\n    login: &a {pin: 1}\n    texts: {1: a}", "", "log: {<<: [*a]}")))
	f.Add([]byte("\xff\xfea\x00:\x00"))
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, data []byte) {
		path := writeFile(t, dir, "g.yaml", string(data))
		if _, err := salvageDrivers(path, testProtocols); err != nil {
			checkFaults(t, err)
		}
		c, err := Load(path, testProtocols)
		if err != nil {
			checkFaults(t, err)
			return
		}
		if !json.Valid([]byte(asJSON(t, c))) {
			t.Error("the JSON is not valid")
		}
	})
}

// checkFaults checks what holds for every error: a bounded list of single lines, each with its cure.
func checkFaults(t *testing.T, err error) {
	t.Helper()
	faults, _ := errors.AsType[Faults](err)
	if len(faults) == 0 || len(faults) > maxFaults+1 {
		t.Fatalf("%d faults in %v", len(faults), err)
	}
	for i, fault := range faults {
		if fault.Cure == "" || fault.Line == 0 && i < maxFaults || strings.ContainsAny(fault.Error(), "\n\x1b") {
			t.Errorf("badly formed: %#v", fault)
		}
	}
}
