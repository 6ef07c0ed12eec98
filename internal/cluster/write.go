package cluster

import (
	"fmt"
	"maps"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	writeLimit     = 2 * time.Second
	expiryInterval = time.Hour
	// dialogsLimit is short, because a unit that is being taken over waits for it.
	dialogsLimit = time.Second
)

// putUnlessOlder is safe to repeat, and in any order with other nodes' writes.
func putUnlessOlder(key string, v version) clientv3.Op {
	text := v.text()
	newerIsThere := clientv3.Compare(clientv3.Value(key), ">", text)
	return clientv3.OpTxn([]clientv3.Cmp{newerIsThere}, nil, []clientv3.Op{clientv3.OpPut(key, text)})
}

// writeRecords empties the outbox. Whatever arrives during one transaction goes into the next.
func (n *Node) writeRecords() {
	for n.ctx.Err() == nil {
		batch, serial := n.outbox.batch()
		if len(batch) == 0 {
			n.rest(n.outbox.wake, time.Hour)
			continue
		}
		var ops []clientv3.Op
		for key, v := range batch {
			if len(key)+len(v.Value) > batchOctets {
				n.log.Error("a record is too large for etcd, and stays on this node", "key", key, "octets", len(v.Value))
				continue
			}
			ops = append(ops, putUnlessOlder(recordPrefix+key, v))
		}
		if _, _, err := n.commit(nil, ops...); err != nil {
			n.noteFault(&n.writeFault, fmt.Errorf("writing: %w", err))
			n.outbox.stall()
			n.rest(nil, retryInterval)
			continue
		}
		n.noteFault(&n.writeFault, nil)
		n.outbox.sent(len(batch), serial)
		if n.handingOver.Load() {
			raise(n.wake)
		}
	}
}

// expireDeletions removes from etcd the deletions that every store has forgotten by now.
func (n *Node) expireDeletions() {
	for n.rest(nil, expiryInterval) {
		for key, v := range n.replica.expire(time.Now()) {
			unchanged := clientv3.Compare(clientv3.Value(recordPrefix+key), "=", v.text())
			if _, _, err := n.commit([]clientv3.Cmp{unchanged}, clientv3.OpDelete(recordPrefix+key)); err != nil {
				break // The next full read brings the rest back, to be tried again.
			}
		}
	}
}

// SaveDialog gives the other nodes what they need to end a dialog if this one dies. Nil says that it is over.
// Nothing waits for it.
func (n *Node) SaveDialog(id string, data []byte) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if data != nil {
		n.dialogs[id], n.unsentDialogs[id] = data, true
	} else if n.dialogs[id] != nil {
		delete(n.dialogs, id)
		n.unsentDialogs[id] = true
	}
	if n.dialogsReset {
		clear(n.unsentDialogs) // All will be sent, and ended ones must not pile up meanwhile.
	}
	raise(n.dialogsChanged)
}

// resendDialogs replaces all that etcd has of this node's dialogs.
func (n *Node) resendDialogs() {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.dialogsReset = true
	raise(n.dialogsChanged)
}

func (n *Node) writeDialogs() {
	for n.ctx.Err() == nil {
		ops := n.takeDialogChanges()
		if len(ops) == 0 {
			n.rest(n.dialogsChanged, time.Hour)
		} else if _, _, err := n.commit(nil, ops...); err != nil {
			n.resendDialogs()
			n.rest(nil, time.Second)
		}
	}
}

func (n *Node) takeDialogChanges() []clientv3.Op {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	prefix := dialogPrefix + n.name + "/"
	if n.servingUnder == 0 {
		// Until we have joined, what stands under our name may be a former run's, for others to end.
		return nil
	}
	if n.dialogsReset {
		n.dialogsReset = false
		for id := range maps.Keys(n.dialogs) {
			n.unsentDialogs[id] = true
		}
		return []clientv3.Op{clientv3.OpDelete(prefix, clientv3.WithPrefix())}
	}
	var ops []clientv3.Op
	octets := 0
	for id := range n.unsentDialogs {
		delete(n.unsentDialogs, id)
		if data := n.dialogs[id]; data != nil {
			ops, octets = append(ops, clientv3.OpPut(prefix+id, string(data))), octets+len(data)
		} else {
			ops = append(ops, clientv3.OpDelete(prefix+id))
		}
		if len(ops) == batchRecords || octets > batchOctets {
			break
		}
	}
	return ops
}

// dialogsOf reads the dialogs that a node had. It is a courtesy to the peers, so a failure is only logged.
func (n *Node) dialogsOf(node string) map[string][]byte {
	prefix := dialogPrefix + node + "/"
	all, _, err := n.readRange(prefix, dialogsLimit)
	if err != nil {
		n.log.Warn("a lost node's dialogs are left to time out", "node", node, "error", err)
	}
	dialogs := map[string][]byte{}
	for _, kv := range all {
		dialogs[strings.TrimPrefix(string(kv.Key), prefix)] = kv.Value
	}
	return dialogs
}
