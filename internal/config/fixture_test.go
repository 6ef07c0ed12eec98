package config

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"crosspatch/lmr"
)

type testCable struct {
	Port string `yaml:"port"`
}

// testSettings has one field of each kind that lmr.Settings allows.
type testSettings struct {
	testCable `yaml:",inline"`
	NAC       uint16                    `yaml:"nac"`
	Gain      int8                      `yaml:"gain"`
	Invert    bool                      `yaml:"invert"`
	Listen    netip.AddrPort            `yaml:"listen"`
	Peers     map[string]netip.AddrPort `yaml:"peers"`
	Texts     map[uint8]string          `yaml:"texts"`
	Login     *struct {
		Key  string `yaml:"key" config:"secret"`
		PIN  int    `yaml:"pin" config:"secret"`
		File string `yaml:"file" config:"path"`
	} `yaml:"login"`
}

func (s *testSettings) Check() []lmr.Problem {
	if s.Port == "" {
		return []lmr.Problem{{Key: "port", Message: "the port is missing", Cure: "name it"}}
	}
	return nil
}
func (*testSettings) Capabilities() lmr.Capabilities       { return lmr.Capabilities{} }
func (*testSettings) Open(lmr.Channel) (lmr.Driver, error) { return nil, errors.ErrUnsupported }

func newTestSettings() lmr.Settings { return &testSettings{NAC: 0x293} }

var testProtocols = []lmr.Protocol{
	{Name: "narrow", MaxUnit: 65535, MaxTalkgroup: 255, Defaults: newTestSettings},
	{Name: "wide", MaxUnit: 9_999_999, MaxTalkgroup: 65534, Defaults: newTestSettings},
}

// site returns testdata/site.yaml after replacing pairs of old and new text. An empty old text appends.
func site(t testing.TB, edits ...string) string {
	t.Helper()
	data, err := os.ReadFile("testdata/site.yaml")
	if err != nil {
		t.Fatal(err)
	}
	text := string(data)
	for i := 0; i < len(edits); i += 2 {
		switch before, after := edits[i], edits[i+1]; {
		case before == "":
			text += after + "\n"
		case strings.Contains(text, before):
			text = strings.Replace(text, before, after, 1)
		default:
			t.Fatalf("the sample has no %q", before)
		}
	}
	return text
}

func writeFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustParse(t testing.TB, text string) *Config {
	t.Helper()
	c, err := Parse("/site/gateway.yaml", []byte(text), testProtocols)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func asJSON(t testing.TB, c *Config) string {
	t.Helper()
	var out strings.Builder
	if err := c.WriteJSON(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

// onlyFault checks that err is one fault, with a cure, on the given line, and that its text holds want.
func onlyFault(t *testing.T, err error, line int, want string) {
	t.Helper()
	faults, _ := errors.AsType[Faults](err)
	if len(faults) != 1 || faults[0].Line != line || faults[0].Cure == "" || !strings.Contains(err.Error(), want) {
		t.Errorf("want one fault on line %d with %q, got:\n%v", line, want, err)
	}
}
