package mcptt

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"crosspatch/internal/sipua"
)

// The headers of SIP between MCPTT servers: TS 24.379 6.3.2 and 6.3.3.

const (
	serviceID   = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	featureTag  = "+g.3gpp.mcptt"
	serviceTag  = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	infoPackage = "g.3gpp.mcptt-info"
	// sessionPrefix begins the user part of a session identity.
	sessionPrefix  = "mcptt-session-"
	acceptedBodies = sipua.SDP + ", multipart/mixed, " + infoType + ", " + locationType + ", " + targetsType + ", " +
		presenceType + ", " + conferenceType
)

// bracketed writes a URI as a header's value. What could end it early is escaped.
func bracketed(uri string) string {
	var out strings.Builder
	for _, c := range []byte(uri) {
		if c <= ' ' || c > '~' || c == '<' || c == '>' || c == '"' {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return "<" + out.String() + ">"
}

// contactFor describes our Contact: the session identity where we are the focus of a call.
func contactFor(session string) sipua.Contact {
	contact := sipua.Contact{Params: ";" + featureTag + ";" + serviceTag}
	if session != "" {
		contact.User = sessionPrefix + url.QueryEscape(session)
		contact.Params += ";isfocus"
	}
	return contact
}

func sessionOf(requestURI string) string {
	user, _, _ := sipua.SplitURI(requestURI)
	escaped, found := strings.CutPrefix(user, sessionPrefix)
	if session, err := url.QueryUnescape(escaped); found && err == nil {
		return session
	}
	return ""
}

// newRequest starts a request. The URI is empty within a dialog.
func (a *Agent) newRequest(method Method, uri string) sipua.Message {
	m := sipua.Message{Method: string(method), URI: uri}
	m.Headers.Add("From", bracketed(a.settings.Identity))
	m.Headers.Add("P-Asserted-Identity", bracketed(a.settings.Identity))
	return m
}

func (a *Agent) addRequestHeaders(h *sipua.Headers, send Send, p *peer, opening bool) {
	if opening || send.Method == Invite {
		h.Add("Accept-Contact", "*;"+featureTag+";require;explicit")
		h.Add("Accept-Contact", "*;"+serviceTag+";require;explicit")
		h.Add("P-Asserted-Service", serviceID)
	}
	if value := a.settings.Priorities.valueOf(send.Priority); value != "" && p.ResourcePriority {
		h.Add("Resource-Priority", value)
	}
	if send.Warning != 0 {
		a.addWarning(h, send.Warning.String())
	}
	switch send.Method {
	case Invite:
		addCallHeaders(h)
		if opening {
			addInvitationHeaders(h, send.Content)
		}
	case InfoNote:
		h.Add("Info-Package", infoPackage)
		h.Add("Content-Disposition", "Info-Package")
	case Publish, Subscribe:
		if opening || send.Event != "" {
			h.Add("Event", string(cmp.Or(send.Event, PresenceEvents)))
		}
		addExpires(h, send.Content)
		if send.Method == Subscribe && send.Event == ConferenceEvents {
			h.Add("Accept", conferenceType)
		} else if send.Method == Subscribe {
			h.Add("Accept", presenceType)
		}
	case Notify:
		if send.HasExpires && send.Expires == 0 {
			h.Add("Subscription-State", "terminated;reason=noresource")
		}
	}
}

// addCallHeaders adds what every INVITE and its 2xx have.
func addCallHeaders(h *sipua.Headers) {
	h.Add("Supported", "timer, tdialog, norefersub")
	h.Add("Recv-Info", infoPackage)
}

func addInvitationHeaders(h *sipua.Headers, content Content) {
	if content.Manual {
		h.Add("Answer-Mode", "Manual")
	} else if content.Info.SessionType == Private {
		h.Add("Answer-Mode", "Auto")
	}
	if content.Session != "" && content.Info.CallingUser != "" {
		h.Add("Referred-By", bracketed(content.Info.CallingUser))
	}
}

func addExpires(h *sipua.Headers, content Content) {
	if content.HasExpires {
		h.Add("Expires", strconv.FormatUint(uint64(content.Expires), 10))
	}
}

func (a *Agent) addWarning(h *sipua.Headers, text string) {
	_, host, _ := sipua.SplitURI(a.settings.Identity)
	h.Add("Warning", "399 "+cmp.Or(host, "crosspatch")+" "+sipua.Quote(text))
}

// newResponse writes the headers that follow from the status and the content alone.
func (a *Agent) newResponse(status int, content Content) sipua.Message {
	m := sipua.Message{Status: status}
	if status < 300 {
		m.Headers.Add("P-Asserted-Identity", bracketed(a.settings.Identity))
	}
	if content.Warning != 0 {
		a.addWarning(&m.Headers, content.Warning.String())
	}
	if content.RetryAfter > 0 {
		m.Headers.Add("Retry-After", strconv.Itoa(int((content.RetryAfter+time.Second-1)/time.Second)))
	}
	switch status {
	case statusIntervalTooBrief:
		m.Headers.Add("Min-Expires", strconv.FormatUint(uint64(cmp.Or(content.Expires, Forever)), 10))
	case statusBadEvent:
		m.Headers.Add("Allow-Events", string(PresenceEvents+", "+ConferenceEvents))
	default:
		addExpires(&m.Headers, content)
	}
	return m
}

// readHeaders adds to content what the headers of a request or response say.
func readHeaders(content *Content, m *sipua.Message, priorities Priorities) {
	h := m.Headers
	content.Priority = priorities.meaningOf(h.List("Resource-Priority"))
	content.Warning = parseWarning(h.List("Warning"))
	mode := cmp.Or(h.Get("Priv-Answer-Mode"), h.Get("Answer-Mode"))
	content.Manual = strings.EqualFold(sipua.Bare(mode), "Manual")
	content.Session = sessionOf(m.URI)
	content.Event = Package(strings.ToLower(sipua.Bare(h.Get("Event"))))
	content.Expires, content.HasExpires = h.Number("Expires")
	if state := h.Get("Subscription-State"); strings.EqualFold(sipua.Bare(state), "terminated") {
		content.Expires, content.HasExpires = 0, true
	} else if seconds, ok := sipua.Param(state, "expires"); ok {
		content.Expires, content.HasExpires = sipua.Headers{{Name: "Expires", Value: seconds}}.Number("Expires")
	}
	if m.Status == statusIntervalTooBrief {
		content.Expires, content.HasExpires = h.Number("Min-Expires")
	}
	seconds, _ := h.Number("Retry-After")
	content.RetryAfter = time.Duration(seconds) * time.Second
}

// describeSender fills in what the headers of a request say about who sent it.
func describeSender(request *Request, h sipua.Headers) {
	request.Asserted = assertedIdentity(h)
	_, request.Focus = sipua.Param(h.Get("Contact"), "isfocus")
	for _, preference := range h.List("Accept-Contact") {
		// Some examples in the standard drop the plus signs.
		preference = strings.ReplaceAll(preference, "+g.3gpp.", "g.3gpp.")
		if value, found := sipua.Param(preference, "g.3gpp.mcptt"); found && !strings.EqualFold(value, "false") {
			request.FeatureTag = true
		}
		services, _ := sipua.Param(preference, "g.3gpp.icsi-ref")
		services = strings.NewReplacer("%3a", ":", " ", "").Replace(strings.ToLower(services))
		request.ServiceTag = request.ServiceTag || slices.Contains(strings.Split(services, ","), serviceID)
	}
}

func assertedIdentity(h sipua.Headers) string {
	identities := append(h.List("P-Asserted-Identity"), h.Get("From"))
	return NormaliseID(sipua.URIOf(identities[0]))
}

func (p Priorities) valueOf(priority Priority) string {
	switch priority {
	case NormalPriority:
		return p.Normal
	case PerilPriority:
		return p.ImminentPeril
	case EmergencyPriority:
		return p.Emergency
	}
	return ""
}

// meaningOf returns the highest priority among the values of Resource-Priority headers.
func (p Priorities) meaningOf(values []string) Priority {
	for _, priority := range []Priority{EmergencyPriority, PerilPriority} {
		wanted := p.valueOf(priority)
		if slices.ContainsFunc(values, func(value string) bool { return strings.EqualFold(value, wanted) }) {
			return priority
		}
	}
	if len(values) > 0 {
		return NormalPriority
	}
	return NoPriority
}
