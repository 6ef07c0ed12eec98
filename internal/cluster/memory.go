package cluster

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"crosspatch/internal/store"
)

// StoreKey is the key in the local store that belongs to the cluster and not to the core.
const StoreKey = "cluster/node"

// departedLife is how long a node that etcd no longer lists is still listened to. It may only be cut off from etcd.
const departedLife = 24 * time.Hour

// memory is what a node needs in order to start while etcd cannot be reached.
type memory struct {
	// Seed makes the key of the node's link.
	Seed   []byte   `json:"seed"`
	Joined bool     `json:"joined"`
	Holds  []string `json:"holds"`
	Roster roster   `json:"roster"`
}

// roster is the other nodes, as etcd has told us of them. Only these may use the link.
type roster map[string]contact

type contact struct {
	Address string `json:"address"`
	Key     []byte `json:"key"`
	// Departed is when the node was first missed, or zero.
	Departed time.Time `json:"departed,omitzero"`
}

func (r roster) note(m member) { r[m.Name] = contact{Address: m.Address, Key: m.Key} }

func (r roster) names() []string { return slices.Sorted(maps.Keys(r)) }

func (r roster) prune(present map[string]member) {
	for name, c := range r {
		switch _, here := present[name]; {
		case here:
		case c.Departed.IsZero():
			c.Departed = time.Now()
			r[name] = c
		case time.Since(c.Departed) > departedLife:
			delete(r, name)
		}
	}
}

func recall(stored []store.Record) memory {
	var m memory
	at := slices.IndexFunc(stored, func(record store.Record) bool { return record.Key == StoreKey })
	if at < 0 || json.Unmarshal(stored[at].Value, &m) != nil || len(m.Seed) != ed25519.SeedSize {
		m = memory{Seed: make([]byte, ed25519.SeedSize)}
		rand.Read(m.Seed)
	}
	if m.Roster == nil {
		m.Roster = roster{}
	}
	return m
}

func (n *Node) remember(held set) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	value, _ := json.Marshal(memory{Seed: n.seed, Joined: true, Holds: held.sorted(), Roster: n.roster})
	if !bytes.Equal(value, n.remembered) {
		n.remembered = value
		n.store.Save([]store.Record{{Key: StoreKey, Value: value}}, nil)
	}
}
