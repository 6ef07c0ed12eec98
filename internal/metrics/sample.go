package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"crosspatch/iwf"
	"crosspatch/media"
)

// Sample is the state that gauges are read from.
type Sample struct {
	Calls, CallLimit         int
	Troubled                 []iwf.GroupView
	PrivateCalls             []iwf.PrivateCallView
	StoreHealthy, ReloadGood bool
	// Channels and Peers say which links are up.
	Channels, Peers map[string]bool
	Media           media.Stats
	// Cluster is nil for a gateway that stands alone.
	Cluster *Cluster
}

// Cluster is one node's place in a cluster.
type Cluster struct {
	Connected bool
	Unsent    int
	// Owned says of every unit whether this node serves it.
	Owned map[string]bool
}

// sampler is a collector that describes nothing in advance, since its series follow the configuration.
type sampler func() (Sample, error)

func (sampler) Describe(chan<- *prometheus.Desc) {}

func (s sampler) Collect(out chan<- prometheus.Metric) {
	sample, err := s()
	w := writer{out}
	w.gauge("core_responding", "Whether the gateway's core answered this scrape.", truth(err == nil))
	w.media(sample.Media)
	if err != nil {
		return
	}
	w.gauge("calls_active", "Calls that are up.", float64(sample.Calls))
	w.gauge("calls_limit", "The number of calls at which routine ones are refused.", float64(sample.CallLimit))
	w.gauge("store_healthy", "Whether the state is reaching the disk.", truth(sample.StoreHealthy))
	w.gauge("config_reload_ok", "Whether the last reload was applied.", truth(sample.ReloadGood))
	for name, up := range sample.Channels {
		w.gauge("channel_up", "Whether a channel's link is up.", truth(up), "channel", name)
	}
	for name, up := range sample.Peers {
		w.gauge("peer_up", "Whether a peer answers on any of its addresses.", truth(up), "peer", name)
	}
	w.incidents(sample)
	if cluster := sample.Cluster; cluster != nil {
		w.gauge("cluster_connected", "Whether this node has joined the cluster and reaches etcd.", truth(cluster.Connected))
		w.gauge("cluster_unsent_records", "Records that etcd has yet to get.", float64(cluster.Unsent))
		for name, owned := range cluster.Owned {
			w.gauge("cluster_owner", "Whether this node serves a unit. Over all nodes it sums to 1.", truth(owned), "unit", name)
		}
	}
}

type writer struct{ out chan<- prometheus.Metric }

// write sends one series. The labels are one name and its value, or nothing.
func (w writer) write(kind prometheus.ValueType, name, help string, value float64, label []string) {
	half := len(label) / 2
	description := prometheus.NewDesc(prefix+name, help, label[:half], nil)
	metric, err := prometheus.NewConstMetric(description, kind, value, label[half:]...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(description, err)
	}
	w.out <- metric
}

func (w writer) gauge(name, help string, value float64, label ...string) {
	w.write(prometheus.GaugeValue, name, help, value, label)
}

func (w writer) counter(name, help string, value uint64, label ...string) {
	w.write(prometheus.CounterValue, name, help, float64(value), label)
}

func (w writer) incidents(sample Sample) {
	var emergencies, alerts []iwf.IncidentView
	groups := 0
	for _, group := range sample.Troubled {
		emergencies, alerts = append(emergencies, group.Emergencies...), append(alerts, group.Alerts...)
		if group.Emergency {
			groups++
		}
	}
	for _, call := range sample.PrivateCalls {
		emergencies = append(emergencies, call.Emergencies...)
	}
	w.gauge("groups_in_emergency", "Groups that are in emergency.", float64(groups))
	for kind, open := range map[string][]iwf.IncidentView{"emergency": emergencies, "alert": alerts} {
		undelivered := 0
		for _, incident := range open {
			if !incident.Delivered {
				undelivered++
			}
		}
		w.gauge("emergencies_open", "Users with an open emergency or alert.", float64(len(open)), "kind", kind)
		w.gauge("emergencies_undelivered", "Those of them that the other side does not have.", float64(undelivered), "kind", kind)
	}
}

func (w writer) media(stats media.Stats) {
	for event, count := range map[string]uint64{
		"in": stats.FramesIn, "out": stats.FramesOut, "encoded": stats.FramesEncoded, "concealed": stats.FramesConcealed,
		"filled": stats.FramesFilled, "dropped": stats.HeldDropped, "shed": stats.FramesShed, "late": stats.FramesSentLate,
	} {
		w.counter("voice_frames_total", "Frames of 20 ms, by what became of them.", count, "event", event)
	}
	for fault, count := range map[string]uint64{
		"lost": stats.PacketsLost, "late": stats.PacketsLate, "duplicate": stats.PacketsDuplicate,
		"foreign": stats.PacketsForeign, "unusable": stats.PacketsUnusable, "unsent": stats.SendErrors,
	} {
		w.counter("rtp_faults_total", "RTP packets on the MCPTT side that something was wrong with.", count, "kind", fault)
	}
	w.gauge("media_legs", "Call legs with open media ports.", float64(stats.Legs))
	w.gauge("media_spurts", "Talk spurts held in memory.", float64(stats.Spurts))
}

func truth(value bool) float64 {
	if value {
		return 1
	}
	return 0
}
