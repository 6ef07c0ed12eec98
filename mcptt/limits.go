package mcptt

import (
	"fmt"

	"golang.org/x/time/rate"

	"crosspatch/internal/sipua"
)

// The SIP statuses that the Agent gives or looks for.
const (
	statusRinging           = 180
	statusOK                = 200
	statusBadRequest        = 400
	statusForbidden         = 403
	statusTimeout           = 408
	statusConditionFailed   = 412
	statusTooLarge          = 413
	statusIntervalTooBrief  = 423
	statusNoDialog          = 481
	statusNotAcceptableHere = 488
	statusBadEvent          = 489
	statusServerError       = 500
	statusUnavailable       = 503
)

// headroom is how many times a limit an emergency, or a request within a dialog, may go to.
// hardFloor keeps that bound far off where a limit is small.
const (
	headroom  = 10
	hardFloor = 1000
)

func hardBound(limit int) int { return max(limit*headroom, hardFloor) }

// refusal is why the Agent turns a request away.
type refusal struct {
	status int
	// reason is one of a few fixed words, fit for a metric's label.
	reason string
	cause  error
}

// load is what a peer holds and sends. Each kind of request has its own bucket, so none can starve an emergency.
type load struct {
	calls, subscriptions      int
	routine, inDialog, urgent *rate.Limiter
}

func (l *load) setRate(perSecond int) {
	bucket := func(size int) *rate.Limiter {
		if perSecond <= 0 {
			return rate.NewLimiter(rate.Inf, 0)
		}
		return rate.NewLimiter(rate.Limit(size), size)
	}
	l.routine, l.inDialog, l.urgent = bucket(perSecond), bucket(hardBound(perSecond)), bucket(hardBound(perSecond))
}

// admit applies the limits to a request, and returns nil if it may pass.
func (l *load) admit(limits Limits, request sipua.Request, body *bodies) *refusal {
	favoured := body.urgent() || request.InDialog
	bucket := l.routine
	if body.urgent() {
		bucket = l.urgent
	} else if request.InDialog {
		bucket = l.inDialog
	}
	past := func(value, limit int) bool { return limit > 0 && value > limit && !favoured }
	full := func(method Method, count, limit int) bool {
		if favoured && limit > 0 {
			limit = hardBound(limit)
		}
		return request.Method == string(method) && !request.InDialog && limit > 0 && count >= limit
	}
	switch {
	case !bucket.Allow():
		return &refusal{statusServerError, "rate", fmt.Errorf("more than %d requests a second", bucket.Burst())}
	case past(len(request.Body), limits.MessageSize):
		return &refusal{statusTooLarge, "size", fmt.Errorf("the body is larger than %d octets", limits.MessageSize)}
	case past(body.depth, limits.XMLDepth):
		return &refusal{statusBadRequest, "depth", fmt.Errorf("the XML nests deeper than %d levels", limits.XMLDepth)}
	case full(Invite, l.calls, limits.Dialogs):
		return &refusal{statusServerError, "dialogs", fmt.Errorf("%d call legs are open already", l.calls)}
	case full(Subscribe, l.subscriptions, limits.Subscriptions):
		return &refusal{statusServerError, "subscriptions",
			fmt.Errorf("%d subscriptions are open already", l.subscriptions)}
	}
	return nil
}
