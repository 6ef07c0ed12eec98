package doctor

import (
	"context"
	"fmt"
	"net"
	"net/url"
)

// checkEtcd only connects: a session with etcd could disturb a running node of the same name.
func checkEtcd(ctx context.Context, member string) Finding {
	const subject = "cluster.etcd"
	address, err := url.Parse(member)
	if err != nil {
		return Finding{Fault, subject, err.Error(), "give the member's client URL"}
	}
	conn, err := (&net.Dialer{Timeout: answerTimeout}).DialContext(ctx, "tcp", address.Host)
	if err != nil {
		return Finding{Fault, subject, fmt.Sprintf("%s: %v", member, err),
			"check that etcd is running there, its --listen-client-urls, and any firewall"}
	}
	_ = conn.Close()
	return Finding{OK, subject, member + " takes connections", ""}
}
