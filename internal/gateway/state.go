package gateway

import (
	"strings"

	"crosspatch/internal/cluster"
	"crosspatch/internal/config"
	"crosspatch/internal/durable"
	"crosspatch/internal/store"
)

// dialogPrefix begins the keys of the agent's saved dialogs. All other keys are the core's.
const dialogPrefix = "dialog/"

// stored returns what the store holds for the core, and the dialogs of a former run.
func (g *Gateway) stored() (records []durable.Record, dialogs map[string][]byte) {
	dialogs = map[string][]byte{}
	for _, stored := range g.store.Load() {
		if stored.Value == nil || stored.Key == cluster.StoreKey {
			continue
		}
		if id, isDialog := strings.CutPrefix(stored.Key, dialogPrefix); isDialog {
			dialogs[id] = stored.Value
			continue
		}
		if g.cluster != nil {
			continue // the node has the records
		}
		record, err := durable.Decode(stored.Value)
		if err != nil {
			g.log.Error("a stored record cannot be read, and is left as it is", "key", stored.Key, "error", err)
			continue
		}
		records = append(records, record)
	}
	return records, dialogs
}

func encodeAll(records []durable.Record) [][]byte {
	values := make([][]byte, len(records))
	for i, record := range records {
		values[i] = record.Encode()
	}
	return values
}

// reportOrphans names each stored emergency that cannot be restored, because its group has left the configuration.
func (g *Gateway) reportOrphans(cfg *config.Config, records []durable.Record) {
	configured := map[string]bool{}
	for _, group := range cfg.Groups {
		configured[group.ID] = true
	}
	for _, record := range records {
		if record.IsIncident() && !record.Withdrawn && !configured[record.Group] {
			g.log.Error("a stored emergency belongs to no configured group; it is kept, and returns with its group",
				"group_id", record.Group, "user", record.User, "kind", record.Kind, "since", record.Since)
		}
	}
}

func (g *Gateway) saveDialog(id string, data []byte) {
	g.store.Save([]store.Record{{Key: dialogPrefix + id, Value: data}}, nil)
	if g.cluster != nil {
		g.cluster.node.SaveDialog(id, data)
	}
}

// keep stores the core's records, in a cluster in etcd as well.
func (g *Gateway) keep(records []store.Record, done func(error)) {
	if g.cluster != nil {
		g.cluster.node.Save(records, done)
	} else {
		g.store.Save(records, done)
	}
}

func (g *Gateway) storeHealth(err error) {
	entry := store.Entry{Kind: "store-recovered"}
	if err != nil {
		entry = store.Entry{Kind: "store-fault", Detail: err.Error()}
	}
	g.do(func() { g.record(entry) })
}
