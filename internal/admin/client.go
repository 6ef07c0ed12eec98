package admin

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"

	"crosspatch/internal/config"
)

// maxAnswer is far above the status of a gateway with every alert open that it allows in a group.
const maxAnswer = 256 << 20

// Ask gets a path from the gateway that runs on this machine with these settings.
func Ask(ctx context.Context, settings config.Admin, path string) ([]byte, error) {
	if settings.Listen.Port() == 0 {
		return nil, errors.New("admin.listen has no fixed port, so the gateway cannot be found; give it one")
	}
	address := settings.Listen
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	target := url.URL{Scheme: "http", Host: address.String(), Path: path}
	// Neither a proxy nor a redirect is followed: the token goes to this address alone.
	transport := &http.Transport{DisableKeepAlives: true}
	if settings.TLS != nil {
		target.Scheme, transport.TLSClientConfig = "https", trustOnly(settings.TLS.Cert)
	}
	ctx, cancel := context.WithTimeout(ctx, 2*answerLimit)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	if settings.Token != "" {
		request.Header.Set("Authorization", "Bearer "+settings.Token)
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("no gateway answers at %s; is it running with this configuration? (%w)", address, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err != nil {
		return nil, fmt.Errorf("the answer from %s broke off: %w", address, err)
	}
	if response.StatusCode != http.StatusOK {
		var refused struct{ Error string }
		_ = json.Unmarshal(body, &refused)
		return nil, fmt.Errorf("%s answered: %s", address, printable(cmp.Or(refused.Error, response.Status)))
	}
	return body, nil
}

// trustOnly accepts just the certificate in a file. Its names seldom include the address that we call.
func trustOnly(path string) *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		rest, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
			if bytes.Equal(block.Bytes, state.PeerCertificates[0].Raw) {
				return nil
			}
		}
		return fmt.Errorf("its certificate is not the one in %s", path)
	}}
}
