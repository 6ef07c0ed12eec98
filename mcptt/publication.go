package mcptt

import (
	"crypto/rand"
	"errors"

	"crosspatch/internal/sipua"
)

// The entity tags of PUBLISH: RFC 3903.

const (
	// maxPublications bounds the tags kept for a peer, in each direction. One that is not kept costs a full PUBLISH.
	maxPublications = 50_000
	// maxKeptClients bounds the affiliations of a publication that is kept.
	maxKeptClients = 8
)

type publicationKey struct{ group, user string }

func keyOf(content *Content) publicationKey {
	return publicationKey{content.Info.RequestURI, content.Info.CallingUser}
}

// publication is one of ours.
type publication struct {
	tag    string
	latest *sentRequest
}

// addCondition makes a PUBLISH modify the one before it. A tag serves once, since each 2xx brings a new one.
func (p *peer) addCondition(request *sentRequest, h *sipua.Headers) {
	key := keyOf(&request.command.Content)
	former := p.published[key]
	if former != nil && former.tag != "" {
		h.Add("SIP-If-Match", former.tag)
		request.conditional = true
	}
	if former != nil || len(p.published) < maxPublications {
		p.published[key] = &publication{latest: request}
	}
}

// notePublished takes the final response to a PUBLISH, and says whether to send it again without its condition.
func (p *peer) notePublished(request *sentRequest, response *sipua.Message) (again bool) {
	key := keyOf(&request.command.Content)
	if current := p.published[key]; current == nil || current.latest != request {
		return false
	}
	delete(p.published, key)
	tag := response.Headers.Get("SIP-ETag")
	removed := request.command.HasExpires && request.command.Expires == 0
	if response.Status < 300 && !removed && tag != "" && len(tag) <= maxIdentity {
		p.published[key] = &publication{tag: tag}
	}
	return response.Status == statusConditionFailed && request.conditional
}

// acceptedPublications remembers a peer's publications, so that a PUBLISH with a tag and no body can be understood.
type acceptedPublications struct {
	byTag map[string]Content
	tags  map[publicationKey]string
}

// complete checks a peer's PUBLISH, and gives one without a body the content that its tag stands for.
// One with a body says all that matters, so its tag is not looked at.
func (p *acceptedPublications) complete(w *waitingRequest, request *sipua.Message, body *bodies) *refusal {
	if w.Event != PresenceEvents {
		return unknownEvent(w.Event)
	}
	if body.damage != nil && w.Presence == nil {
		return &refusal{statusBadRequest, string(sipua.Malformed), body.damage}
	}
	tag := request.Headers.Get("SIP-If-Match")
	if tag == "" || w.Presence != nil {
		return nil
	}
	former, known := p.byTag[tag]
	if !known {
		return &refusal{statusConditionFailed, "entity-tag", errors.New("the entity tag is unknown")}
	}
	w.Info, w.Presence = former.Info, former.Presence
	return nil
}

// remember returns the new tag of a publication that was accepted.
func (p *acceptedPublications) remember(content Content) string {
	if p.tags == nil {
		p.byTag, p.tags = map[string]Content{}, map[publicationKey]string{}
	}
	key, tag := keyOf(&content), rand.Text()
	delete(p.byTag, p.tags[key])
	delete(p.tags, key)
	removed := content.HasExpires && content.Expires == 0
	if !removed && len(p.tags) < maxPublications && content.Presence != nil &&
		len(content.Presence.Affiliations) <= maxKeptClients {
		p.byTag[tag], p.tags[key] = Content{Info: content.Info, Presence: content.Presence}, tag
	}
	return tag
}
