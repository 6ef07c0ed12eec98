package sipua

import (
	"bytes"
	"io"
	"strings"

	"github.com/icholy/digest"
)

// challenge is a digest challenge that we can answer.
type challenge struct {
	*digest.Challenge
	user, password string
	uses           int
}

// takeChallenge notes a 401 or 407, and reports whether the request is worth sending again.
func (ua *UA) takeChallenge(o *outgoing, response *Message) bool {
	asks, answers := "WWW-Authenticate", "Authorization"
	if response.Status == 407 {
		asks, answers = "Proxy-Authenticate", "Proxy-Authorization"
	}
	for _, header := range response.Headers {
		if !strings.EqualFold(header.Name, asks) || ua.options.Credentials == nil {
			continue
		}
		parsed, err := digest.ParseChallenge(header.Value)
		if err != nil || !digest.CanDigest(parsed) {
			continue
		}
		// A second challenge means a wrong password, unless only the nonce was at fault.
		if o.challenges[answers] != nil && !parsed.Stale {
			return false
		}
		peer := o.peer()
		if o.within && o.state.PeerName != "" {
			peer.Host = o.state.PeerName
		}
		if user, password, ok := ua.options.Credentials(peer, URIOf(o.state.Remote), parsed.Realm); ok {
			if o.challenges == nil {
				o.challenges = map[string]*challenge{}
			}
			o.challenges[answers] = &challenge{Challenge: parsed, user: user, password: password}
			return true
		}
	}
	return false
}

func (o *outgoing) authorise(request *Message) {
	for name, c := range o.challenges {
		c.uses++
		credentials, err := digest.Digest(c.Challenge, digest.Options{
			Method: request.Method, URI: request.URI, Username: c.user, Password: c.password, Count: c.uses,
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(request.Body)), nil },
		})
		if err == nil {
			request.Headers.Add(name, credentials.String())
		}
	}
}
