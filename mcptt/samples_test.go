package mcptt

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/sipua"
	"crosspatch/internal/testenv"
)

var (
	sampleHost  = regexp.MustCompile(`\d+\.\d+\.\d+\.\d+(:\d+)?`)
	samplePorts = regexp.MustCompile(`m=(audio|application) \d+`)
)

// localised returns another implementation's message with every address and port replaced by the far end's.
func (f *farEnd) localised(data []byte) *sipua.Message {
	f.t.Helper()
	m, err := sipua.Parse(data)
	if err != nil {
		f.t.Fatal(err)
	}
	for n, header := range m.Headers {
		m.Headers[n].Value = sampleHost.ReplaceAllString(header.Value, f.sip.address.String())
		m.Headers[n].Value = strings.ReplaceAll(m.Headers[n].Value, ";transport=tls", "")
	}
	m.Body = sampleHost.ReplaceAll(m.Body, []byte("127.0.0.1"))
	m.Body = samplePorts.ReplaceAll(m.Body, fmt.Appendf(nil, "m=$1 %d", f.rtp.address.Port()))
	return m
}

func (f *farEnd) sample(name string) *sipua.Message {
	f.t.Helper()
	data, err := os.ReadFile(testenv.Shared(f.t, "data", "mcptt", "sip", name+".sip"))
	if err != nil {
		f.t.Fatal(err)
	}
	return f.localised(data)
}

func TestSampleRequests(t *testing.T) {
	const alice, fire = "sip:alice@mc.example.test", "sip:fire@mc.example.test"
	r := newRig(t)
	server, phone := "sip:mcptt-as@"+r.far.sip.address.String(), "sip:+82510002001@ptt.cims.example.kr"
	for name, want := range map[string]Request{
		"cims-private-invite": {Method: Invite, Asserted: phone, FeatureTag: true, ServiceTag: true, Content: Content{
			Info: Info{SessionType: Private}, Targets: []string{"tel:+82510002002"}, Manual: true,
			Floor: &FloorOptions{Queueing: true, Priority: 5},
		}},
		"cims-conference-subscribe": {Method: Subscribe, Asserted: phone, ServiceTag: true, Content: Content{
			Info: Info{RequestURI: "tel:g101"}, Event: ConferenceEvents, Expires: Forever, HasExpires: true,
		}},
		"vectorcore-invite-to-controlling": {
			Method: Invite, Asserted: server, FeatureTag: true, ServiceTag: true, Content: Content{
				Info:  Info{SessionType: Prearranged, RequestURI: "sip:lmr-group@iwf.example.test", CallingUser: alice},
				Floor: &FloorOptions{Queueing: true, Priority: 5, Implicit: true},
			}},
		"vectorcore-invite-to-member": {Method: Invite, Asserted: alice, Focus: true, Content: Content{
			Info:  Info{SessionType: Prearranged, RequestURI: fire, CallingUser: alice, CallingGroup: fire},
			Floor: &FloorOptions{},
		}},
		"vectorcore-alert-notification": {
			Method: Message, Asserted: server, FeatureTag: true, ServiceTag: true, Content: Content{
				Info: Info{RequestURI: "sip:bob@mc.example.test", CallingUser: alice, CallingGroup: fire, Alert: True},
			}},
		"vectorcore-alert-receipt": {Method: Message, Asserted: server, FeatureTag: true, ServiceTag: true,
			Content: Content{
				Info: Info{RequestURI: alice, CallingGroup: fire, Alert: True, AlertReceived: True},
			}},
	} {
		m := r.far.sample(name)
		r.far.write(m)
		got := next[Request](r)
		want.ID, want.Dialog, want.Peers = got.ID, got.Dialog, []string{"county"}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		r.Command(Reply{ID: got.ID, Status: 200})
		if response := r.far.response(m, 200); got.Method == Invite {
			wantText(t, response, "AMR-WB/16000", "udp MCPTT")
		}
	}
}

func TestSampleResponses(t *testing.T) {
	r := newRig(t)
	for name, want := range map[string]Response{
		"cims-403-warning-145":     {Status: 403, Content: Content{Warning: 145}},
		"vectorcore-200-to-caller": {Status: 200, Content: Content{Floor: &FloorOptions{Queueing: true}}},
	} {
		m := r.far.sample(name)
		r.Command(Send{Method: Invite, Dialog: DialogID(name), Peer: "county"})
		invite := r.far.request("INVITE")
		for n, header := range m.Headers {
			if slices.Contains([]string{"Via", "From", "Call-ID", "CSeq"}, header.Name) {
				m.Headers[n].Value = invite.Headers.Get(header.Name)
			}
		}
		r.far.write(m)
		if diff := cmp.Diff(want, next[Response](r)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		r.far.request("ACK")
	}
}

func TestCapturedRequests(t *testing.T) {
	paths, _ := filepath.Glob(testenv.Shared(t, "data", "mcptt", "captures", "vectorcore-*.pcap"))
	count := 0
	r := newRig(t)
	for _, path := range paths {
		for _, datagram := range testenv.Datagrams(t, path) {
			if m, _ := sipua.Parse(datagram.Payload); m == nil || m.Status != 0 || m.Body == nil {
				continue
			}
			count++
			// The captures reuse their Call-IDs.
			r.far.write(r.far.localised(datagram.Payload), fmt.Sprint("Call-ID: ", count))
			got := next[Request](r)
			call := got.Method == Invite && got.Floor != nil && got.Info.SessionType == Prearranged
			alert := got.Method == Message && got.Info.Alert != Absent
			if got.Info.RequestURI == "" || !call && !alert {
				t.Errorf("%s: got %+v from\n%s", path, got, datagram.Payload)
			}
		}
	}
	if count != 11 {
		t.Errorf("found %d requests with bodies, want 11", count)
	}
}

// FuzzHeaders reaches every reader of headers, and checks that what we write back stays within its header.
func FuzzHeaders(f *testing.F) {
	f.Add("sip:mcptt-session-a+b@h", `399 h "149 pending"`)
	f.Add("sip:a@b", "*;"+serviceTag+";isfocus")
	f.Add("sip:a@b", "active;expires=60")
	f.Fuzz(func(t *testing.T, uri, value string) {
		m := &sipua.Message{URI: uri}
		for name := range strings.FieldsSeq("Resource-Priority Warning Answer-Mode Event Expires Subscription-State " +
			"Retry-After Contact Accept-Contact P-Asserted-Identity") {
			m.Headers.Add(name, value)
		}
		var request Request
		readHeaders(&request.Content, m, Priorities{})
		describeSender(&request, m.Headers)
		if request.Warning < 0 || request.Warning > 999 || request.RetryAfter < 0 {
			t.Fatalf("got %+v", request)
		}
		if written := bracketed(value); strings.ContainsAny(written[1:len(written)-1], "<>\"\r\n ") {
			t.Fatalf("%q was written as %q", value, written)
		}
		if got := sessionOf("sip:" + contactFor(value).User + "@h"); got != value {
			t.Fatalf("the session %q came back as %q", value, got)
		}
	})
}
