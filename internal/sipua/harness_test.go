package sipua

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"
)

// patience only bounds a failing test.
const patience = 30 * time.Second

const offer = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n"

// agent is a UA under test, with its events.
type agent struct {
	*UA
	t      *testing.T
	events chan Event
}

// failOnPanic turns a panic that the UA recovered from into a failed test.
type failOnPanic struct{ t *testing.T }

func (f failOnPanic) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "recovered from a panic") {
		f.t.Error(string(line))
	}
	return len(line), nil
}

func newAgent(t *testing.T, changes ...func(*Options)) *agent {
	t.Helper()
	a := &agent{t: t, events: make(chan Event, 4096)}
	options := Options{
		Listen:  []Address{{UDP, "127.0.0.1", 0}, {TCP, "127.0.0.1", 0}},
		Allow:   func(ip netip.Addr) bool { return ip == netip.MustParseAddr("127.0.0.1") },
		Handle:  func(event Event) { a.events <- event },
		Lookup:  func(context.Context, string) ([]netip.Addr, error) { return nil, errors.New("no such host") },
		Attempt: patience,
		Log:     slog.New(slog.NewTextHandler(failOnPanic{t}, nil)),
	}
	for _, change := range changes {
		change(&options)
	}
	var err error
	if a.UA, err = Listen(options); err != nil {
		t.Fatal(err)
	}
	a.Start()
	t.Cleanup(a.Close)
	return a
}

func (a *agent) address(transport Transport) Address {
	for _, address := range a.Addresses() {
		if address.Transport == transport {
			return address
		}
	}
	panic("no such listener")
}

// next returns the next event, which must be a T.
func next[T Event](a *agent) T {
	a.t.Helper()
	select {
	case event := <-a.events:
		typed, ok := event.(T)
		if !ok {
			a.t.Fatalf("got %T %+v, want %T", event, event, typed)
		}
		return typed
	case <-time.After(patience):
		var none T
		a.t.Fatalf("no %T came", none)
		return none
	}
}

func (a *agent) wantRequest(method string) Request {
	a.t.Helper()
	request := next[Request](a)
	if request.Method != method {
		a.t.Fatalf("got %s, want %s", request.Method, method)
	}
	return request
}

func (a *agent) wantResponse(id RequestID, status int) Response {
	a.t.Helper()
	response := next[Response](a)
	if response.ID != id || response.Status != status {
		a.t.Fatalf("got %d (%v) for %q, want %d for %q", response.Status, response.Err, response.ID, status, id)
	}
	return response
}

func withSDP(m Message) Message {
	m.SetParts(Part{Type: SDP, Body: []byte(offer)})
	return m
}

func (a *agent) accept(request Request) {
	a.Reply(Reply{ID: request.ID, Message: withSDP(Message{Status: 200})})
}

func first(method string, headers ...Header) Message {
	return Message{
		Method:  method,
		URI:     "sip:cf@mcptt.example",
		Headers: append(headers, Header{"From", "<sip:iwf@lmr.example>"}),
	}
}

// invite opens the dialog "call" with the request "invite".
func (a *agent) invite(to ...Address) {
	a.Send(Send{ID: "invite", Dialog: "call", To: to, Message: withSDP(first("INVITE"))})
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}
