package gateway

import (
	"encoding/json"
	"strings"
	"time"

	"crosspatch/internal/cluster"
	"crosspatch/internal/config"
	"crosspatch/internal/store"
	"crosspatch/iwf"
)

// dialogPrefix begins the keys of the agent's saved dialogs. All other keys are the core's.
const dialogPrefix = "dialog/"

func (g *Gateway) encode(now time.Time, save iwf.Save) store.Record {
	record := store.Record{Key: save.Key, Time: now}
	if save.Record == nil {
		return record
	}
	value, err := json.Marshal(save.Record)
	if err != nil {
		// Only a position or a time that JSON cannot hold does this, and the emergency matters more than either.
		plain := *save.Record
		plain.Latitude, plain.Longitude, plain.Located = 0, 0, time.Time{}
		g.log.Warn("a position could not be stored", "key", save.Key, "error", err)
		value, _ = json.Marshal(plain)
	}
	record.Value = value
	return record
}

// stored returns what the store holds for the core, and the dialogs of a former run.
func (g *Gateway) stored() (records []iwf.Record, dialogs map[string][]byte) {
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
		var record iwf.Record
		if err := json.Unmarshal(stored.Value, &record); err != nil {
			g.log.Error("a stored record cannot be read, and is left as it is", "key", stored.Key, "error", err)
			continue
		}
		records = append(records, record)
	}
	return records, dialogs
}

// reportOrphans names each stored emergency that cannot be restored, because its group has left the configuration.
func (g *Gateway) reportOrphans(cfg *config.Config, records []iwf.Record) {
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
