package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	pageSize      = 2000
	pageLimit     = 10 * time.Second
	retryInterval = 200 * time.Millisecond
)

// member is a node's one key in etcd, which lives as long as its lease.
type member struct {
	Name string `json:"name"`
	// Address and Key are those of its link.
	Address string   `json:"address"`
	Key     []byte   `json:"key"`
	Holds   []string `json:"holds"`
	Reaches []string `json:"reaches"`
	Leaving bool     `json:"leaving,omitempty"`

	lease clientv3.LeaseID
	// joined is when we first saw it under this lease.
	joined time.Time
}

// census is the nodes as of one revision. It is not changed once published.
type census struct {
	members  map[string]member
	revision int64
	// term is the one in which we last read everything.
	term int
}

// follow keeps the census and the replica up with etcd. Each term begins with a full read.
func (n *Node) follow() {
	var seen census
	for n.ctx.Err() == nil {
		n.mutex.Lock()
		lease, term, ended := n.lease, n.term, n.termEnded
		n.mutex.Unlock()
		var err error
		switch {
		case lease == 0:
			n.rest(ended, time.Hour)
		case seen.term != term:
			err = n.readEverything(&seen, term)
			n.noteFault(&n.readFault, err)
		default:
			err = n.watch(&seen, ended)
		}
		if err != nil {
			n.rest(ended, retryInterval)
		}
	}
}

// readRange reads all keys under a prefix as of one revision. The limit is for each page.
func (n *Node) readRange(prefix string, limit time.Duration) (all []*mvccpb.KeyValue, revision int64, err error) {
	for from := prefix; ; {
		options := []clientv3.OpOption{
			clientv3.WithRange(clientv3.GetPrefixRangeEnd(prefix)),
			clientv3.WithLimit(pageSize),
			clientv3.WithRev(revision),
		}
		key := from
		page, err := call(n.etcd, 3*hedgeDelay, limit,
			func(ctx context.Context, c *clientv3.Client) (*clientv3.GetResponse, error) {
				return c.Get(ctx, key, options...)
			})
		if err != nil {
			return nil, 0, err
		}
		if revision == 0 {
			revision = page.Header.Revision
		}
		if all = append(all, page.Kvs...); !page.More || len(page.Kvs) == 0 {
			return all, revision, nil
		}
		from = string(all[len(all)-1].Key) + "\x00"
	}
}

func (n *Node) readEverything(seen *census, term int) error {
	if err := n.checkFormat(); err != nil {
		return fmt.Errorf("reading: %w", err)
	}
	all, revision, err := n.readRange(watchedPrefix, pageLimit)
	if err != nil {
		return fmt.Errorf("reading: %w", err)
	}
	next, versions := census{members: map[string]member{}, revision: revision, term: term}, map[string]version{}
	for _, kv := range all {
		n.take(kv, seen.members, next.members, versions)
	}
	n.replica.reconcile(versions, time.Now())
	n.resendDialogs()
	*seen = next
	n.publishCensus(next)
	return nil
}

// take sorts one key of etcd's into the members or the versions.
func (n *Node) take(kv *mvccpb.KeyValue, former, members map[string]member, versions map[string]version) {
	if key, isRecord := strings.CutPrefix(string(kv.Key), recordPrefix); isRecord {
		if v, ok := parseVersion(kv.Value); ok {
			versions[key] = v
			return
		}
	} else if name, isNode := strings.CutPrefix(string(kv.Key), nodePrefix); isNode {
		m := member{lease: clientv3.LeaseID(kv.Lease), joined: time.Now()}
		if json.Unmarshal(kv.Value, &m) == nil && m.Name == name && m.lease != 0 {
			if before := former[name]; before.lease == m.lease {
				m.joined = before.joined
			}
			members[name] = m
			return
		}
	}
	n.log.Warn("a key in etcd cannot be read, and is left as it is", "key", fmt.Sprintf("%.200s", kv.Key))
}

// watch follows one member, until another is preferred or the term ends.
func (n *Node) watch(seen *census, ended <-chan struct{}) error {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(n.ctx))
	defer cancel()
	preferred, moved := n.etcd.current()
	go func() {
		select {
		case <-moved:
		case <-ended:
		case <-ctx.Done():
		}
		cancel()
	}()
	client, err := n.etcd.endpoints[preferred].connect(ctx, n.ctx)
	if err != nil {
		return err
	}
	for response := range client.Watch(ctx, watchedPrefix, clientv3.WithPrefix(), clientv3.WithRev(seen.revision+1)) {
		if response.CompactRevision != 0 {
			seen.term = 0
		}
		if err := response.Err(); err != nil {
			n.etcd.endpoints[preferred].distrust(err)
			return err
		}
		n.apply(seen, response.Events)
	}
	if ctx.Err() != nil {
		return nil
	}
	return errors.New("the watch ended")
}

func (n *Node) apply(seen *census, events []*clientv3.Event) {
	members, versions := maps.Clone(seen.members), map[string]version{}
	nodesChanged := false
	for _, event := range events {
		name, isNode := strings.CutPrefix(string(event.Kv.Key), nodePrefix)
		if event.Type == mvccpb.PUT {
			n.take(event.Kv, members, members, versions)
		} else if isNode {
			delete(members, name)
		}
		nodesChanged, seen.revision = nodesChanged || isNode, event.Kv.ModRevision
	}
	n.replica.merge(versions)
	if seen.members = members; nodesChanged {
		n.publishCensus(*seen)
	}
}

func (n *Node) publishCensus(c census) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.census = c
	n.owners = ownersAmong(c.members)
	for name, m := range c.members {
		if name != n.name {
			n.roster.note(m)
		}
	}
	raise(n.wake)
}

func ownersAmong(members map[string]member) map[string]string {
	owners := map[string]string{}
	for name, m := range members {
		for _, part := range m.Holds {
			owners[part] = name
		}
	}
	return owners
}
