package mcptt

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"crosspatch/internal/sipua"
	"crosspatch/internal/testenv"
)

// fullContent has every element that we can send, with text that needs escaping.
func fullContent() Content {
	at := time.Date(2026, 12, 21, 5, 0, 0, 0, time.UTC)
	return Content{
		Info: Info{
			SessionType: Prearranged, RequestURI: "sip:fire@mc.example", CallingUser: "sip:a&b@lmr.example",
			CalledParty: "sip:c@mc.example", CallingGroup: "sip:g@mc.example", Emergency: True, Alert: False,
			ImminentPeril: False, Broadcast: true, Organisation: "Fire & <Rescue>\r\n--b--\r\nÅland",
			OriginatedBy: "tel:+15550100", ClientID: "urn:uuid:6f1c2a9e-3b7d-4c55-9a10-000000001234",
			AlertReceived: True, EmergencyReceived: True, OutstandingEmergency: True,
		},
		Location: &Location{Emergency: true, Known: true, Latitude: 40.015, Longitude: -105.2705, Time: at},
		Targets:  []string{"sip:x@mc.example", "sip:y@mc.example"},
		Presence: &Presence{Group: "sip:fire@mc.example", PID: "7", Affiliations: []Affiliation{
			{User: "sip:1@lmr.example", Client: "urn:uuid:1", Expires: at},
			{User: "sip:1@lmr.example", Client: "urn:uuid:2"},
			{User: "sip:2@lmr.example", Client: "urn:uuid:3"},
		}},
		Conference: &Conference{Group: "sip:fire@mc.example", Version: 3, Users: []string{"sip:1@lmr.example"}},
	}
}

func typed(contentType string, body []byte) *sipua.Message {
	return &sipua.Message{Headers: sipua.Headers{{Name: "Content-Type", Value: contentType}}, Body: body}
}

func parseTyped(contentType string, body []byte) bodies { return parseBody(typed(contentType, body)) }

func bodyOf(content Content, sdp []byte) (contentType string, body []byte) {
	var m sipua.Message
	setBody(&m, content, sdp, false)
	return m.Headers.Get("Content-Type"), m.Body
}

func validateXML(t *testing.T, document []byte) ([]byte, error) {
	t.Helper()
	schema := testenv.Shared(t, "data", "mcptt", "xsd", "all.xsd")
	xmllint := exec.Command(testenv.Tool(t, "xmllint"), "--nonet", "--noout", "--schema", schema, "-")
	xmllint.Stdin = bytes.NewReader(document)
	return xmllint.CombinedOutput()
}

func TestBodiesValidateAgainstTheSchemas(t *testing.T) {
	sparse := Content{
		Info: Info{Alert: True}, Location: &Location{},
		Presence: &Presence{Group: "sip:g@mc.example"}, Conference: &Conference{Group: "sip:g@mc.example"},
	}
	var parts []sipua.Part
	for _, content := range []Content{fullContent(), sparse} {
		contentType, body := bodyOf(content, nil)
		more, err := typed(contentType, body).Parts()
		if err != nil {
			t.Fatal(err)
		}
		parts = append(parts, more...)
	}
	if len(parts) != 9 {
		t.Fatalf("got %d parts, want 9", len(parts))
	}
	for _, p := range parts {
		if out, err := validateXML(t, p.Body); err != nil {
			t.Errorf("%s\n%s", out, p.Body)
		}
	}
	bare := marshalInfo(Info{Alert: True}, true)
	if _, err := validateXML(t, bare); err == nil || !bytes.Contains(bare, []byte("<alert-ind>true</alert-ind>")) {
		t.Errorf("bare booleans should be bare, which the schema refuses:\n%s", bare)
	}
}

var nearby = cmpopts.EquateApprox(0, 0.00002)

func TestEveryElementComesBack(t *testing.T) {
	got := parseTyped(bodyOf(fullContent(), []byte("v=0\r\n")))
	if diff := cmp.Diff(fullContent(), got.Content, nearby); diff != "" || got.fault != nil || got.damage != nil {
		t.Errorf("fault %v, damage %v\n%s", got.fault, got.damage, diff)
	}
	if string(got.sdp) != "v=0\r\n" {
		t.Errorf("SDP %q", got.sdp)
	}
}

func TestExampleBodies(t *testing.T) {
	const client = "urn:uuid:6f1c2a9e-3b7d-4c55-9a10-000000001234"
	for _, c := range []struct {
		file, mediaType string
		want            Content
	}{
		{"info-emergency-upgrade.xml", infoType, Content{Info: Info{
			SessionType: Prearranged, RequestURI: "sip:fire@mc.example.org",
			CallingUser: "sip:unit1234@lmr.example.org",
			Emergency:   True, Alert: True, ClientID: client,
		}}},
		{"location-emergency-sydney.xml", locationType, Content{
			Location: &Location{Emergency: true, Known: true, Latitude: -33.8688, Longitude: 151.2093},
		}},
		{"pidf-group-affiliation.xml", presenceType, Content{Presence: &Presence{
			Group: "sip:fire@mc.example.org", PID: "7f3a91",
			Affiliations: []Affiliation{{User: "sip:unit1234@lmr.example.org", Client: client}},
		}}},
	} {
		data, err := os.ReadFile(filepath.Join(testenv.Shared(t, "data", "mcptt", "examples"), c.file))
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(c.want, parseTyped(c.mediaType, data).Content, nearby); diff != "" {
			t.Errorf("%s: %s", c.file, diff)
		}
	}
}

func TestCoordinates(t *testing.T) {
	for _, c := range []struct {
		latitude, longitude         float64
		latitudeCode, longitudeCode int
	}{
		{48, 2, 4473924, 93206},
		{40.0150, -105.2705, 3729668, 11871255},
		{-33.8688, 151.2093, 11545408, 7046864},
		{-22.9068, -43.1729, 10523676, 14765213},
		{90, -180, 1<<23 - 1, 1 << 23},
		{-90, 0, 1<<24 - 1, 0},
	} {
		if a, o := encodeLatitude(c.latitude), encodeLongitude(c.longitude); a != c.latitudeCode ||
			o != c.longitudeCode {
			t.Errorf("%v: coded as %d, %d", c, a, o)
		}
		a, o := decodeLatitude(c.latitudeCode), decodeLongitude(c.longitudeCode)
		if !cmp.Equal([]float64{a, o}, []float64{c.latitude, c.longitude}, nearby) {
			t.Errorf("%v: decoded as %f, %f", c, a, o)
		}
		if encodeLatitude(a) != c.latitudeCode || encodeLongitude(o) != c.longitudeCode {
			t.Errorf("%v: the position moves when it is passed on", c)
		}
	}
	for _, latitude := range []float64{91, math.NaN()} {
		body := marshalLocation(Location{Known: true, Latitude: latitude})
		if bytes.Contains(body, []byte("threebytes")) {
			t.Errorf("latitude %v was sent: %s", latitude, body)
		}
	}
}

func infoWith(params string) string {
	return "<mcpttinfo><mcptt-Params>" + params + "</mcptt-Params></mcpttinfo>"
}

var infoQuirks = map[string]struct{ body, want string }{
	"bare values, out of order": {
		infoWith("<alert-ind>1</alert-ind><mcptt-request-uri> SIP:Fire@MC.Example </mcptt-request-uri>" +
			"<emergency-ind>0</emergency-ind><session-type>chat</session-type>"),
		"session-type=chat request-uri=sip:Fire@mc.example emergency-ind=false alert-ind=true"},
	"line breaks around wrappers": {
		infoWith("<mcptt-calling-user-id>\n<mcpttURI>\ntel:+1555\n</mcpttURI>\n</mcptt-calling-user-id>"),
		"calling-user-id=tel:+1555"},
	"prefixes": {
		`<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params><m:emergency-ind><m:mcpttBoolean>true` +
			"</m:mcpttBoolean></m:emergency-ind></m:mcptt-Params></m:mcpttinfo>", "emergency-ind=true"},
	"outstanding as a direct child": {
		infoWith("<outstanding-emergency-ind>true</outstanding-emergency-ind>"), "outstanding-emergency-ind=true"},
	"Latin-1": {`<?xml version="1.0" encoding="ISO-8859-1"?>` + infoWith("<mc-org>\xc5land</mc-org>"),
		`mc-org="Åland"`},
	"byte order mark and a wrong declaration": {
		"\ufeff" + `<?xml version="1.0" encoding="utf-16"?>` + infoWith("<alert-ind>true</alert-ind>"),
		"alert-ind=true"},
	"bare ampersand": {infoWith("<alert-ind>true</alert-ind><mc-org>A&E</mc-org>"), "alert-ind=true mc-org=A&E"},
	"entities are not expanded": {
		`<!DOCTYPE x [<!ENTITY e "boom">]>` + infoWith("<mc-org>&e;</mc-org>"), "mc-org=&e;"},
	"bad broadcast-ind": {infoWith("<alert-ind>true</alert-ind><broadcast-ind>x</broadcast-ind>"), "alert-ind=true"},
}

func TestInfoQuirks(t *testing.T) {
	for name, c := range infoQuirks {
		if got := parseTyped(infoType, []byte(c.body)); got.fault != nil || got.Info.String() != c.want {
			t.Errorf("%s: got %s, %v; want %s", name, got.Info, got.fault, c.want)
		}
	}
}

func TestInfoFaultsAreNamed(t *testing.T) {
	for body, want := range map[string]string{
		infoWith("<emergency-ind>maybe</emergency-ind>"): `<emergency-ind>: "maybe" is neither`,
		infoWith(strings.Repeat("<a>", 2000)):            "nests deeper than",
		"<mcpttinfo><mcptt-Params>":                      "unexpected EOF",
		"<presence/>":                                    `root is "presence"`,
		"hello":                                          "no <mcpttinfo>",
		infoWith("<originated-by>" + strings.Repeat("a", 2000) + "</originated-by>"): "2000 octets",
	} {
		if fault := parseTyped(infoType, []byte(body)).fault; fault == nil || !strings.Contains(fault.Error(), want) {
			t.Errorf("%.40s: got %v, want %q", body, fault, want)
		}
	}
	encrypted := infoWith(`<mcptt-request-uri type="Encrypted"><EncryptedData/></mcptt-request-uri>`)
	if fault := parseTyped(infoType, []byte(encrypted)).fault; !errors.Is(fault, errEncrypted) {
		t.Errorf("encrypted content: got %v", fault)
	}
}

func mixed(typesAndBodies ...string) string {
	var body string
	for rest := typesAndBodies; len(rest) > 0; rest = rest[2:] {
		body += fmt.Sprintf("--b\r\nContent-Type: %s\r\n\r\n%s\r\n", rest[0], rest[1])
	}
	return body + "--b--\r\n"
}

func TestDamageElsewhereKeepsTheEmergency(t *testing.T) {
	emergency := infoWith("<emergency-ind>true</emergency-ind>")
	badPoint := "<location-info><Report><CurrentLocation><CurrentCoordinate><longitude>1</longitude>" +
		"<latitude>16777216</latitude></CurrentCoordinate></CurrentLocation></Report></location-info>"
	for name, body := range map[string]string{
		"location is not XML":   mixed(locationType, "<<<", infoType, emergency),
		"latitude out of range": mixed(infoType, emergency, locationType, badPoint),
		"location nests too deep": mixed(locationType, "<location-info>"+strings.Repeat("<a>", 5000), infoType,
			emergency),
		"resource-lists is cut": mixed(infoType, emergency, targetsType, "<resource-lists><list>"),
		"no closing boundary":   strings.TrimSuffix(mixed(infoType, emergency), "--b--\r\n"),
		"a part is all header":  "--b\r\nnonsense\r\n" + mixed(infoType, emergency),
	} {
		got := parseTyped("multipart/mixed;boundary=b", []byte(body))
		if !got.urgent() || got.fault != nil || got.Location != nil {
			t.Errorf("%s: %s, location %v, fault %v, damage %v", name, got.Info, got.Location, got.fault, got.damage)
		}
	}
}

func TestMultipartQuirks(t *testing.T) {
	alert := infoWith("<alert-ind>true</alert-ind>")
	oldPoint := `<location-info><Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>` +
		"<longitude>93206</longitude><latitude>4473924</latitude></CurrentCoordinate></CurrentLocation></Report>" +
		"</location-info>"
	body := mixed(strings.TrimSuffix(locationType, "+xml"), oldPoint, strings.ToUpper(infoType)+"; charset=UTF-8",
		alert)
	for contentType, body := range map[string]string{
		"multipart/mixed;boundary=b":       body,
		"Multipart/Related; BOUNDARY=b":    strings.ReplaceAll(body, "\r\n", "\n"),
		"multipart/mixed;boundary=a b/c=d": strings.ReplaceAll(body, "--b", "--a b/c=d"),
		"multipart/mixed;boundary=o": "--o\r\nContent-Type: multipart/mixed;boundary=b\r\n\r\n" + body +
			"\r\n--o--",
	} {
		got := parseTyped(contentType, []byte(body))
		if !got.urgent() || got.damage != nil || fmt.Sprint(got.Location) != "Emergency 48.0000,2.0000" {
			t.Errorf("%s: %s, %v, fault %v, damage %v", contentType, got.Info, got.Location, got.fault, got.damage)
		}
	}
}

func TestPerUserPresence(t *testing.T) {
	const pidf = `<presence entity="sip:alice@mc.example"><tuple id="urn:uuid:1"><status>` +
		`<p:affiliation group="sip:a@mc.example" status="affiliated"/>` +
		`<p:affiliation group="sip:b@mc.example" status="affiliating"/>` +
		`<p:affiliation group="sip:c@mc.example" status="deaffiliating"/></status></tuple></presence>`
	alice := []Affiliation{{User: "sip:alice@mc.example", Client: "urn:uuid:1"}}
	for requestURI, want := range map[string]Presence{
		"":                     {Group: "sip:a@mc.example", Affiliations: alice},
		"sip:alice@mc.example": {Group: "sip:a@mc.example", Affiliations: alice},
		"sip:b@mc.example":     {Group: "sip:b@mc.example", Affiliations: alice},
		"sip:c@mc.example":     {Group: "sip:c@mc.example"},
	} {
		body := mixed(infoType, infoWith("<mcptt-request-uri>"+requestURI+"</mcptt-request-uri>"), presenceType, pidf)
		if diff := cmp.Diff(&want, parseTyped("multipart/mixed;boundary=b", []byte(body)).Presence); diff != "" {
			t.Errorf("%q: %s", requestURI, diff)
		}
	}
}

func TestNormaliseID(t *testing.T) {
	for id, want := range map[string]string{
		" <SIP:Alice@MC.Example:5060;User=Phone>\n": "sip:Alice@mc.example:5060;User=Phone",
		"Sip:PSI.Example;X=Y":                       "sip:psi.example;X=Y",
		"TEL:G101":                                  "tel:G101",
		"Alice":                                     "Alice",
	} {
		if got := NormaliseID(id); got != want {
			t.Errorf("%q: got %q, want %q", id, got, want)
		}
	}
}

func TestParseWarning(t *testing.T) {
	for header, want := range map[string]Warning{
		`399 host "149 SIP-INFO request pending"`:                  149,
		`399 host "overloaded"`:                                    0,
		`399 10.0.0.123 "1234 things"`:                             0,
		`305 host "no codec", 399 [::1]:5060 "120 not affiliated"`: 120,
		`399 h "123 joined", 399 h "149 pending"`:                  149,
	} {
		if got := parseWarning([]string{header}); got != want {
			t.Errorf("%s: got %d, want %d", header, got, want)
		}
	}
}

// FuzzParseBody reaches every XML reader. What was read must be safe to pass on as it is.
func FuzzParseBody(f *testing.F) {
	contentType, body := bodyOf(fullContent(), []byte("v=0\r\n"))
	f.Add(contentType, body)
	parts, _ := typed(contentType, body).Parts()
	for _, p := range parts {
		f.Add(p.Type, p.Body)
	}
	for _, c := range infoQuirks {
		f.Add(infoType, []byte(c.body))
	}
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		first := parseTyped(contentType, body)
		second := parseTyped(bodyOf(first.Content, nil))
		if first.fault == nil && (second.fault != nil || second.damage != nil || second.urgent() != first.urgent()) {
			t.Fatalf("%s came back as %s, fault %v, damage %v", first.Info, second.Info, second.fault, second.damage)
		}
	})
}

func FuzzNormaliseID(f *testing.F) {
	f.Add(" <SIP:Alice@MC.Example:5060;User=Phone>")
	f.Fuzz(func(t *testing.T, id string) {
		if once := NormaliseID(id); NormaliseID(once) != once {
			t.Fatalf("%q gives %q and then %q", id, once, NormaliseID(once))
		}
	})
}
