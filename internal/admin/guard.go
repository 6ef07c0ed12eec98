package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"crosspatch/internal/config"
)

// access is who may use a route.
type access int

const (
	// reader, the default, is a user of this machine or a holder of the token.
	reader access = iota
	// visitor is a reader who may have followed a link from another site.
	visitor
	// operator is a holder of the token.
	operator
	anybody
)

// A browser asks its user for Basic credentials, and then sends them by itself, whichever site made it ask. So they
// only allow reading. An action needs the Bearer form, which no other site can make a browser send.
const (
	basicChallenge  = `Basic realm="Crosspatch: any user name, and the token as the password"`
	bearerChallenge = `Bearer realm="Crosspatch"`
)

// guard decides who gets in.
type guard struct {
	// settings is asked at each request, so that a reload applies.
	settings func() config.Admin
	log      *slog.Logger
	warnings rate.Sometimes
}

func newGuard(settings func() config.Admin, log *slog.Logger) *guard {
	return &guard{settings: settings, log: log, warnings: rate.Sometimes{Interval: 10 * time.Second}}
}

func (g *guard) check(r *http.Request, needed access) error {
	settings := g.settings()
	switch {
	case needed == anybody:
		return nil
	case needed != visitor && fromOtherSite(r):
		return refusal{status: http.StatusForbidden, reason: "requests from other web sites are refused"}
	case needed == operator && settings.Token == "":
		return refusal{
			status: http.StatusForbidden,
			reason: "actions are off because no token is configured; set admin.token and reload the gateway",
		}
	case needed == operator:
		return g.checkToken(r, bearerToken(r), settings.Token, bearerChallenge)
	case settings.Listen.Addr().IsLoopback() && isLocal(r):
		return nil
	case settings.Token == "":
		return refusal{
			status: http.StatusForbidden,
			reason: "with no admin.token configured, only direct requests to localhost or a loopback address are answered",
		}
	}
	offered := bearerToken(r)
	if _, password, isBasic := r.BasicAuth(); isBasic {
		offered = password
	}
	return g.checkToken(r, offered, settings.Token, basicChallenge)
}

func (g *guard) checkToken(r *http.Request, offered, token, challenge string) error {
	if offered == "" {
		return refusal{http.StatusUnauthorized, "this needs the token: send Authorization: Bearer TOKEN", challenge}
	}
	// Hashing first hides the token's length too.
	offeredSum, tokenSum := sha256.Sum256([]byte(offered)), sha256.Sum256([]byte(token))
	if subtle.ConstantTimeCompare(offeredSum[:], tokenSum[:]) == 1 {
		return nil
	}
	g.warnings.Do(func() { g.log.Warn("a wrong admin token was refused", "from", r.RemoteAddr) })
	return refusal{http.StatusUnauthorized, "the token is wrong", challenge}
}

func bearerToken(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// isLocal is false for a request that a proxy passed on, and for one whose host name was merely pointed at this
// machine (DNS rebinding).
func isLocal(r *http.Request) bool {
	if r.Header.Get("Forwarded") != "" || r.Header.Get("X-Forwarded-For") != "" {
		return false
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

// fromOtherSite covers GET as well: another site could not read the answers, but it could use up the event streams.
func fromOtherSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	return origin != "" && origin != "http://"+r.Host && origin != "https://"+r.Host
}

func setSafetyHeaders(header http.Header) {
	header.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	header.Set("Cache-Control", "no-store")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "strict-origin")
	header.Set("X-Content-Type-Options", "nosniff")
}
