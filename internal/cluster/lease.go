package cluster

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	// leaseTime is the shortest that etcd grants with its default settings. It bounds the time to fail over.
	leaseTime     = 2 * time.Second
	renewInterval = 300 * time.Millisecond
	renewLimit    = time.Second
	// isolationFailures is more than one, because a pause of our own fails the renewal that it interrupts.
	isolationFailures = 2
)

// keepLease holds a lease for as long as the node runs, and so finds out whether etcd can be reached.
func (n *Node) keepLease() {
	var lease clientv3.LeaseID
	for failures := 0; n.ctx.Err() == nil; {
		asked := uptime()
		n.mutex.Lock()
		backed := lease != 0 && n.servingUnder == lease
		n.mutex.Unlock()
		held := lease // A hedged request may outlive the call.
		granted, err := call(n.etcd, hedgeDelay, renewLimit,
			func(ctx context.Context, c *clientv3.Client) (grant, error) { return renew(ctx, c, held) })
		if err == nil {
			lease, failures = granted.id, 0
			if backed && lease != 0 {
				n.fence.vouch(uptime(), asked, granted.lasts)
			}
			n.noteLease(lease)
		} else if failures++; failures >= isolationFailures && n.ctx.Err() == nil {
			n.noteIsolation(err)
		}
		if err != nil || lease != 0 {
			n.rest(n.renewNow, renewInterval-(uptime()-asked))
		}
	}
}

type grant struct {
	id    clientv3.LeaseID
	lasts time.Duration
}

// renew renews a lease, or takes one if there is none. The grant is zero if the lease has run out.
func renew(ctx context.Context, client *clientv3.Client, lease clientv3.LeaseID) (grant, error) {
	if lease == 0 {
		response, err := client.Grant(ctx, int64(leaseTime/time.Second))
		if err != nil {
			return grant{}, err
		}
		return grant{response.ID, time.Duration(response.TTL) * time.Second}, nil
	}
	response, err := client.KeepAliveOnce(ctx, lease)
	switch {
	case errors.Is(err, rpctypes.ErrLeaseNotFound):
		return grant{}, nil
	case err != nil:
		return grant{}, err
	}
	return grant{lease, time.Duration(response.TTL) * time.Second}, nil
}

func (n *Node) noteLease(lease clientv3.LeaseID) {
	n.outbox.resume()
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if n.isolation != nil || lease != n.lease {
		n.beginTerm()
	}
	n.lease, n.isolation = lease, nil
}

// beginTerm has everything read again. Even under the same lease, etcd may have come back from a backup.
// The mutex is held.
func (n *Node) beginTerm() {
	close(n.termEnded)
	n.term, n.termEnded = n.term+1, make(chan struct{})
	raise(n.wake)
}

func (n *Node) noteIsolation(cause error) {
	n.outbox.stall()
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.isolation = cause
	raise(n.wake)
}

// watchForPauses gives the fence its regular look at the clock.
func (n *Node) watchForPauses() {
	for n.rest(nil, pauseLimit/10) {
		n.fence.look(uptime())
	}
}

// rest waits for a signal or for a time, and reports whether the node is still running.
func (n *Node) rest(signal <-chan struct{}, limit time.Duration) bool {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-signal:
	case <-timer.C:
	case <-n.ctx.Done():
	}
	return n.ctx.Err() == nil
}
