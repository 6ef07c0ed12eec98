package doctor

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"syscall"

	"crosspatch/internal/config"
)

// gatewayAnswers reports whether a gateway already serves the admin address.
func gatewayAnswers(ctx context.Context, admin config.Admin) bool {
	address := admin.Listen
	if !errors.Is(tryBind("tcp", address.String()), syscall.EADDRINUSE) {
		return false
	}
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	scheme := "http"
	if admin.TLS != nil {
		scheme = "https"
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+"://"+address.String()+"/healthz", nil)
	if err != nil {
		return false
	}
	// The address is this machine's own and no token is sent, so the certificate's names do not matter.
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return false
	}
	_ = response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func checkPorts(c *config.Config) []Finding {
	findings := []Finding{checkListen("admin.listen", "tcp", c.Admin.Listen.String())}
	for _, address := range c.MCPTT.Listen {
		network := "tcp"
		if address.Transport == "udp" {
			network = "udp"
		}
		findings = append(findings, checkListen("mcptt.listen", network, address.HostPort()))
	}
	return append(findings, checkMediaPorts(c.Media))
}

func tryBind(network, address string) (err error) {
	var socket io.Closer
	if network == "udp" {
		socket, err = net.ListenPacket(network, address)
	} else {
		socket, err = net.Listen(network, address)
	}
	if err != nil {
		return err
	}
	return socket.Close()
}

func checkListen(subject, network, address string) Finding {
	if err := tryBind(network, address); err != nil {
		return Finding{Fault, subject, err.Error(), bindCure(err)}
	}
	return Finding{OK, subject, network + " " + address + " is free", ""}
}

func bindCure(err error) string {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return "stop the program that has the port (ss -lntup names it), or choose another port"
	case errors.Is(err, syscall.EACCES):
		return "choose a port above 1023"
	default:
		return "use an address of this machine (ip -brief address lists them)"
	}
}

// checkMediaPorts looks for enough free ports for one call leg. The gateway skips those that are taken.
func checkMediaPorts(media config.Media) Finding {
	const needed = 4
	free := 0
	var failure error
	for port := int(media.Ports.First); port <= int(media.Ports.Last) && free < needed; port++ {
		err := tryBind("udp", netip.AddrPortFrom(media.Address, uint16(port)).String())
		if errors.Is(err, syscall.EADDRNOTAVAIL) {
			return Finding{Fault, "media.address", err.Error(), bindCure(err)}
		}
		if err != nil {
			failure = err
		} else {
			free++
		}
	}
	if free < needed {
		return Finding{Fault, "media.ports", fmt.Sprintf("only %d are free: %v", free, failure), bindCure(failure)}
	}
	return Finding{OK, "media.ports", fmt.Sprintf("%v has free ports in %v", media.Address, media.Ports), ""}
}
