package config

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func loadList(t testing.TB, list string, radiosKeys ...string) (*Config, error) {
	t.Helper()
	dir := t.TempDir()
	writeFile(t, dir, "radios.csv", list)
	text := site(t, "", "radios:\n  file: radios.csv\n  "+strings.Join(radiosKeys, "\n  "))
	return Load(writeFile(t, dir, "g.yaml", text), testProtocols)
}

func TestListsAsProgramsSaveThem(t *testing.T) {
	want := []Radio{{Unit: 100, Name: "Löschzug 1"}, {Unit: 31, Name: "Radio"}}
	lists := savedAs(t, "unit,name\n100,Löschzug 1\n31,Radio\n")
	for _, list := range []string{
		"UNIT;NAME\n0100;Löschzug 1\n0x1f;Radio",
		"Radio ID\tModel\tAlias\n00100\t\tLöschzug 1\n0X1F\tx\tRadio\t\t\n",
		"sep=;\nName;Radio-ID\nLöschzug 1;100\nRadio;31\n",
		"\"Fleet\" list; 2026, north,,\n,,\nRadio\n\nunit,name,\n\n100,Löschzug 1,\n , ,\n31,Radio,\n\x1a",
		"No.,ID,Radio ID,Callsign,Alias\n1,1,100,x,Löschzug 1\n2,2,31,y,Radio\n",
		"Radio ID (hex),Alias\n64,Löschzug 1\n001F,Radio\n",
		"Radio ID (hex),Radio ID (dec),Alias\n64,100,Löschzug 1\n1F,31,Radio\n",
		" unit , name \n 100\u00a0, \"Löschzug\n1\"\n\u200b31 , Radio \n",
		"unit,name\n=\"0100\",Löschzug 1\n'031,Radio\n",
		"unit;name\n100,00;Löschzug 1\n31.0;Radio\n",
		"\ufeffunit,name\n100,Löschzug 1\n# joined here\n\ufeffunit,name\n31,Radio\n",
	} {
		lists[list] = list
	}
	for name, list := range lists {
		c, err := loadList(t, list)
		if err != nil {
			t.Errorf("%q: %v", name, err)
		} else if diff := cmp.Diff(want, c.Radios.List); diff != "" {
			t.Errorf("%q: %s", name, diff)
		}
	}
}

func TestGroupedDigits(t *testing.T) {
	c, err := loadList(t, "unit;name\n1,202\n45\u00a0000\n1.000.000\n2'001\n")
	if err != nil {
		t.Fatal(err)
	}
	want := []Radio{{Unit: 1202}, {Unit: 45_000}, {Unit: 1_000_000}, {Unit: 2001}}
	if diff := cmp.Diff(want, c.Radios.List); diff != "" {
		t.Error(diff)
	}
}

func TestRowsResolve(t *testing.T) {
	c, err := loadList(t, `unit,name,mcptt_id,channel,rights
1,"Tug, 2",SIP:Tug@Radio.Example,,"Alert, cancel-any"
2,6" <b>,,DOCK,none
2,,,ridge
3
`, "id: sip:{channel}-{unit}@RADIO.example", "rights: [emergency]")
	if err != nil {
		t.Fatal(err)
	}
	want := `[{"channel":"","mcptt_id":"sip:Tug@radio.example",` +
		`"name":"Tug, 2","rights":["alert","cancel-any"],"unit":1},` +
		`{"channel":"dock","mcptt_id":"sip:dock-2@radio.example","name":"6\" \u003cb\u003e","rights":[],"unit":2},` +
		`{"channel":"ridge","mcptt_id":"sip:ridge-2@radio.example","name":"","rights":["emergency"],"unit":2},` +
		`{"channel":"","mcptt_id":"sip:{channel}-3@radio.example","name":"","rights":["emergency"],"unit":3}]`
	if diff := cmp.Diff(want, at(t, c, "radios/list")); diff != "" {
		t.Error(diff)
	}
}

func TestRowFaults(t *testing.T) {
	const header = "unit,name,mcptt_id,channel,rights\n"
	for _, test := range []struct {
		list string
		row  int
		want string
	}{
		{"5,Radio\n6,b\n", 1, "no header row"},
		{"PK\x03\x04", 1, "workbook"},
		{"unit,name\n1,\x81\n", 2, "not UTF-8, UTF-16 or Windows-1252"},
		{"unit,name\n1,é\n2,\xe9\n", 3, "not UTF-8, though"},
		{"\xff\xfeu\x00n\x00i\x00t\x00\n\x001", 2, "damaged"},
		{"Fleet\nUnit,Radio ID\n", 2, `both "Unit" and "Radio ID"`},
		{"unit,rigths\n", 1, `did you mean "rights"?`},
		{"5,a\nunit,name\n", 1, "above the header"},
		{header + "\n5\n\n0x5\n", 5, "unit 5 is also in row 3"},
		{header + "5\n5,,,dock\n", 3, "unit 5 is also in row 2"},
		{header + "5,,,dock\n5,,,ridge\n", 3, "also the ID of row 2"},
		{header + "5\n6,,sip:5@RADIO.example\n", 3, "also the ID of row 2"},
		{header + "5,,sip:desk@city.example\n", 2, "also the ID of users.sip:desk@city.example (line 31)"},
		{header + "7001\n", 2, "also users.sip:pilot@city.example.unit (line 30)"},
		{header + "9999\n", 2, "also unlisted_users.unit"},
		{header + "0\n", 2, "use 1 to 9999999"},
		{header + "4294967301\n", 2, "out of range"},
		{header + "65536,,,dock\n", 2, "use 1 to 65535"},
		{header + "1.2E+06\n", 2, "not a unit ID"},
		{header + "7.000\n", 2, "ambiguous"},
		{header + "7.5\n", 2, "not a unit ID"},
		{header + "5,\xc7\xee\xe1\xe5\n", 2, "code page other than Windows-1252"},
		{header + "1F\n", 2, "not a unit ID"},
		{header + ",Tug\n", 2, "unit ID is missing"},
		{header + "5,,tug\n", 2, "is not an ID"},
		{header + "5,,,doc\n", 2, `did you mean "dock"?`},
		{header + "5,,,,emergancy\n", 2, `did you mean "emergency"?`},
		{header + "5,,,,emergency,alert\n", 2, "6 cells, but the header has 5"},
		{header + "5,\"Tug\n6,Ferry\n", 2, "quotation mark"},
		{header + "5,6\" tug,\"sip:a@b\n", 2, "quotation mark"},
		{header + "5," + strings.Repeat("x", 256), 2, "too long"},
	} {
		t.Run(test.want, func(t *testing.T) {
			_, err := loadList(t, test.list)
			onlyFault(t, err, test.row, test.want)
			if !strings.Contains(fmt.Sprint(err), "radios.csv:") {
				t.Errorf("the list is not named: %v", err)
			}
		})
	}
}

func TestReportIsBounded(t *testing.T) {
	_, err := loadList(t, "unit\n"+strings.Repeat("x\n", maxFaults+50))
	checkFaults(t, err)
	if !strings.Contains(err.Error(), "50 more faults") {
		t.Error(err)
	}
}

func fleet(size int) string {
	var list strings.Builder
	list.WriteString("Radio ID,Alias,Serial,Channel,Rights\n")
	for i := range size {
		fmt.Fprintf(&list, "%07d,Engine %d,%064d,ridge,emergency alert\n", 10_000+i, i, i)
	}
	return list.String()
}

func TestLargeFleetIsCompact(t *testing.T) {
	const fleetSize = 10_000
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := heap()
	c, err := loadList(t, fleet(fleetSize))
	if err != nil {
		t.Fatal(err)
	}
	each := (heap() - before) / fleetSize
	t.Logf("%d octets for each radio", each)
	if last := c.Radios.List[fleetSize-1]; last.Unit != 19_999 || last.Name != "Engine 9999" || each > 128 {
		t.Errorf("the last radio is %v, and each takes %d octets", last, each)
	}
}

func BenchmarkLoadFleet(b *testing.B) {
	dir := b.TempDir()
	writeFile(b, dir, "radios.csv", fleet(100_000))
	path := writeFile(b, dir, "g.yaml", site(b, "", "radios: {file: radios.csv}"))
	for b.Loop() {
		if _, err := Load(path, testProtocols); err != nil {
			b.Fatal(err)
		}
	}
}

func FuzzRadioList(f *testing.F) {
	f.Add("Fleet\nunit,name,mcptt_id,channel,rights\n0x1,\"a\nb\",sip:a@b,dock,alert\n=\"02\",c\"\n")
	f.Add("\xff\xfeI\x00D\x00;\x00\n\x001\x00")
	dir := f.TempDir()
	path := writeFile(f, dir, "g.yaml", site(f, "", "radios: {file: radios.csv}"))
	f.Fuzz(func(t *testing.T, list string) {
		writeFile(t, dir, "radios.csv", list)
		c, err := Load(path, testProtocols)
		if err != nil {
			checkFaults(t, err)
			return
		}
		ids := map[string]bool{}
		for _, radio := range c.Radios.List {
			id := c.resolvedID(radio)
			if radio.Unit == 0 || ids[id] || strings.ContainsAny(id+radio.Name, "\r\n\x00") {
				t.Errorf("accepted %#v", radio)
			}
			ids[id] = true
		}
	})
}
