package cluster

import (
	"context"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// format is the version of all that is kept in etcd and said on the link. Within one, fields are only ever added.
const format = "1"

// The keys in etcd. Nodes and records are under one watch, so a node that sees a unit come free has its records.
const (
	// formatKey is the one key that every release must read before any other.
	formatKey     = "crosspatch/format"
	watchedPrefix = "crosspatch/" + format + "/live/"
	nodePrefix    = watchedPrefix + "nodes/"
	recordPrefix  = watchedPrefix + "records/"
	dialogPrefix  = "crosspatch/" + format + "/dialogs/"
)

// The routes of the link.
const (
	comparePath = "/" + format + "/compare"
	relayPath   = "/" + format + "/relay"
	radioPath   = "/" + format + "/radio"
)

// checkFormat marks a new etcd with our format, and fails on one that has another.
func (n *Node) checkFormat() error {
	unmarked := clientv3.Compare(clientv3.Version(formatKey), "=", 0)
	_, _, err := n.commit([]clientv3.Cmp{unmarked}, clientv3.OpPut(formatKey, format))
	if err == nil {
		n.noteFault(&n.formatFault, nil)
	}
	return err
}

// commit runs one transaction, unless etcd has another format. It reports whether the conditions held.
func (n *Node) commit(conditions []clientv3.Cmp, ops ...clientv3.Op) (held bool, revision int64, err error) {
	response, err := call(n.etcd, hedgeDelay, writeLimit,
		func(ctx context.Context, c *clientv3.Client) (*clientv3.TxnResponse, error) {
			// A comparison of values is false where there is no key.
			foreign := clientv3.Compare(clientv3.Value(formatKey), "!=", format)
			wanted := clientv3.OpTxn(conditions, ops, nil)
			return c.Txn(ctx).If(foreign).Then(clientv3.OpGet(formatKey)).Else(wanted).Commit()
		})
	if err != nil {
		return false, 0, err
	}
	if response.Succeeded {
		return false, 0, n.refuseFormat(response.Responses[0].GetResponseRange().Kvs[0].Value)
	}
	return response.Responses[0].GetResponseTxn().Succeeded, response.Header.Revision, nil
}

func (n *Node) refuseFormat(found []byte) error {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if n.formatFault == nil {
		n.beginTerm()
	}
	n.formatFault = fmt.Errorf(
		"etcd has format %.20q in %s, not %s: a newer release wrote it; run that release, or use another etcd",
		found, formatKey, format)
	return n.formatFault
}
