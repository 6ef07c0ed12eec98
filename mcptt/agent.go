package mcptt

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"crosspatch/internal/sipua"
	"crosspatch/media"
	"crosspatch/tap"
)

// allDialogs bounds the dialogs of all peers together, behind each one's own limits.
const allDialogs = 200_000

// Agent is the gateway's end of its links with MCPTT servers. Its methods may be called from any goroutine.
type Agent struct {
	ua         *sipua.UA
	bridge     *media.Bridge
	notify     func(Event)
	log        *slog.Logger
	trace      tap.Func
	refused    func(peer, reason string)
	saveDialog func(id string, data []byte)

	hosts *hostTable
	// clientsAreVerified says that the TLS listeners demand certificates.
	clientsAreVerified bool
	// configured is a copy of the settings' peers for other goroutines.
	configured atomic.Pointer[map[string]Peer]
	// complaints keeps a flood of bad requests from becoming a flood of log lines.
	complaints *rate.Limiter
	closeOnce  sync.Once

	// The rest belongs to the user agent's goroutine.
	settings Settings
	peers    map[string]*peer
	dialogs  map[DialogID]*dialog
	sent     map[sipua.RequestID]*sentRequest
	waiting  map[RequestID]*waitingRequest
	serial   uint64
	closing  bool
}

// NewAgent listens on the settings' addresses. Events may come before it returns.
func NewAgent(options Options) (*Agent, error) {
	if options.Bridge == nil || options.Notify == nil || options.Identity == "" {
		return nil, errors.New("an MCPTT agent needs a media bridge, a Notify function and an identity")
	}
	a := &Agent{
		bridge: options.Bridge, notify: options.Notify, trace: options.Trace, refused: options.Refused,
		saveDialog: options.SaveDialog, log: cmp.Or(options.Log, slog.New(slog.DiscardHandler)),
		complaints: rate.NewLimiter(1, 10),
		peers:      map[string]*peer{}, dialogs: map[DialogID]*dialog{},
		sent: map[sipua.RequestID]*sentRequest{}, waiting: map[RequestID]*waitingRequest{},
	}
	if a.refused == nil {
		a.refused = func(string, string) {}
	}
	a.hosts, a.clientsAreVerified = newHostTable(a.log), options.TLS.RequireClientCert
	var err error
	uaOptions := a.userAgentOptions(options.Settings)
	if options.Siblings != nil {
		uaOptions.Siblings = uaSiblings{options.Siblings}
	}
	if a.ua, err = sipua.Listen(uaOptions); err != nil {
		return nil, err
	}
	a.configure(options.Settings)
	a.hosts.start()
	a.ua.Start()
	return a, nil
}

func (a *Agent) userAgentOptions(settings Settings) sipua.Options {
	options := sipua.Options{
		Allow: a.hosts.allows, Lookup: a.hosts.lookUp, Handle: a.handle, MayUse: a.mayUse, Credentials: a.credentials,
		TLS: sipua.TLSOptions{
			Certificate: settings.TLS.Cert, Key: settings.TLS.Key, CA: settings.TLS.CA,
			RequireClientCertificate: settings.TLS.RequireClientCert, Server: a.tlsServer,
		},
		Supported: []string{
			"tdialog", "norefersub", "resource-priority", "answermode", "pref",
			"recipient-list-invite", "recipient-list-message",
		},
		Accept: acceptedBodies, UserAgent: "Crosspatch",
		SessionExpires: settings.SessionExpires, Refresh: a.sessionRefresh,
		MaxDialogs: allDialogs,
		Urgent: func(m *sipua.Message) bool {
			body := parseBody(m)
			return body.urgent()
		},
		Log: a.log, Tap: a.tapSIP,
		Dropped: func(reason sipua.Drop) { a.refused("", string(reason)) },
	}
	if a.saveDialog != nil {
		options.Save = a.save
		options.Forget = func(id sipua.DialogID) { a.saveDialog(string(id), nil) }
	}
	for _, address := range settings.Listen {
		options.Listen = append(options.Listen, address.forUA())
	}
	return options
}

// Addresses returns the listening addresses with their real ports.
func (a *Agent) Addresses() []Address {
	var all []Address
	for _, address := range a.ua.Addresses() {
		all = append(all, Address{string(address.Transport), address.Host, address.Port})
	}
	return all
}

// Command carries out a command after those given before it. It never blocks.
// The caller must leave the command's slices and pointers unchanged.
func (a *Agent) Command(command Command) {
	a.ua.Do(func() {
		if a.closing {
			return
		}
		switch command := command.(type) {
		case Send:
			a.send(command)
		case Reply:
			a.reply(command)
		case FloorMessage:
			a.sendFloor(command)
		case End:
			if d := a.dialogs[command.Dialog]; d != nil {
				a.end(d)
			}
		}
	})
}

// Reconfigure changes the identity, peers, priorities, probes and limits. Dialogs go on. It never blocks.
func (a *Agent) Reconfigure(settings Settings) { a.ua.Do(func() { a.configure(settings) }) }

// Close sends what was commanded, ends every dialog, and waits for the peers' answers until ctx ends at most.
// If ctx has ended already it sends nothing. No event comes after it.
func (a *Agent) Close(ctx context.Context) {
	a.closeOnce.Do(func() {
		if ctx.Err() != nil {
			a.ua.Close()
		}
		commanded := make(chan struct{})
		a.ua.Do(func() {
			a.closing = true
			close(commanded)
		})
		select {
		case <-commanded:
		case <-ctx.Done():
		}
		a.ua.Shutdown(ctx)
		a.hosts.stop()
		for _, d := range a.dialogs {
			d.closeMedia()
		}
		for _, p := range a.peers {
			p.nextProbe.Stop()
		}
	})
}

func (a *Agent) handle(event sipua.Event) {
	switch event := event.(type) {
	case sipua.Request:
		a.receiveRequest(event)
	case sipua.Response:
		a.receiveResponse(event)
	case sipua.Acked:
		a.receiveAck(event)
	case sipua.Refreshed:
		if d := a.dialogs[DialogID(event.Dialog)]; d != nil {
			_, _ = a.takeAnswer(d, event.Part(sipua.SDP))
		}
	case sipua.Ended:
		if d := a.dialogs[DialogID(event.Dialog)]; d != nil {
			a.log.Debug("MCPTT dialog ended", "call", d.call, "peer", d.peer.name, "reason", event.Reason)
			a.forget(d)
			a.notify(Ended{Dialog: d.id, Lost: event.Lost})
			if event.Lost {
				a.doubtPeer(d)
			}
		}
	}
}

// complain logs a peer's fault, unless there have been too many of late.
func (a *Agent) complain(message string, attributes ...any) {
	if a.complaints.Allow() {
		a.log.Warn(message, attributes...)
	}
}
