package admin

import (
	"encoding/base64"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"

	"crosspatch/internal/config"
)

func TestWhoGetsIn(t *testing.T) {
	loopback := netip.MustParseAddrPort("127.0.0.1:9379")
	var (
		plain   = config.Admin{Listen: loopback}
		locked  = config.Admin{Listen: loopback, Token: "secret"}
		exposed = config.Admin{Listen: netip.MustParseAddrPort("0.0.0.0:9379"), Token: "secret"}
	)
	type headers map[string]string
	basic := func(password string) headers {
		return headers{"Authorization": "Basic " + base64.StdEncoding.EncodeToString([]byte("anyone:"+password))}
	}
	const bearer = "Bearer secret"
	for name, c := range map[string]struct {
		settings config.Admin
		needed   access
		headers  headers
		want     int
	}{
		"local reader":             {locked, reader, nil, 200},
		"localhost":                {plain, reader, headers{"Host": "LocalHost:1"}, 200},
		"IPv6 loopback":            {plain, reader, headers{"Host": "[::1]:9379"}, 200},
		"rebound name":             {plain, reader, headers{"Host": "evil.example:9379"}, 403},
		"rebound page":             {plain, visitor, headers{"Host": "evil.example"}, 403},
		"loopback lookalike":       {plain, reader, headers{"Host": "127.0.0.1.evil.example"}, 403},
		"other name, no token":     {locked, reader, headers{"Host": "gateway.example"}, 401},
		"other name, token":        {locked, reader, headers{"Host": "gateway.example", "Authorization": bearer}, 200},
		"through a proxy":          {locked, reader, headers{"X-Forwarded-For": "192.0.2.1"}, 401},
		"exposed health":           {exposed, anybody, nil, 200},
		"exposed, posing as local": {exposed, reader, nil, 401},
		"exposed page":             {exposed, visitor, nil, 401},
		"exposed with bearer":      {exposed, reader, headers{"Authorization": "bearer secret"}, 200},
		"exposed with basic":       {exposed, reader, basic("secret"), 200},
		"exposed with wrong basic": {exposed, reader, basic("secre"), 401},
		"action, no token set":     {plain, operator, headers{"Authorization": "Bearer "}, 403},
		"action without token":     {locked, operator, nil, 401},
		"action, longer token":     {locked, operator, headers{"Authorization": bearer + "s"}, 401},
		"action with basic":        {exposed, operator, basic("secret"), 401},
		"action":                   {locked, operator, headers{"Authorization": bearer}, 200},
		"cross-site action":        {locked, operator, headers{"Authorization": bearer, "Sec-Fetch-Site": "cross-site"}, 403},
		"from another port":        {plain, reader, headers{"Sec-Fetch-Site": "same-site"}, 403},
		"another origin":           {plain, reader, headers{"Origin": "http://evil.example"}, 403},
		"our own origin":           {plain, reader, headers{"Origin": "http://127.0.0.1:9379"}, 200},
		"a link from another site": {plain, visitor, headers{"Sec-Fetch-Site": "cross-site"}, 200},
	} {
		request := httptest.NewRequest(http.MethodGet, "http://127.0.0.1:9379/?token=secret", nil)
		for key, value := range c.headers {
			request.Header.Set(key, value)
		}
		if host := c.headers["Host"]; host != "" {
			request.Host = host
		}
		err := newGuard(func() config.Admin { return c.settings }, slog.New(slog.DiscardHandler)).check(request, c.needed)
		got := http.StatusOK
		if refused, ok := errors.AsType[refusal](err); ok {
			got = refused.status
		}
		if got != c.want {
			t.Errorf("%s: %d (%v), want %d", name, got, err, c.want)
		}
	}
}
