// Package metrics holds the gateway's Prometheus metrics. No label names a radio or a user.
package metrics

import (
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"crosspatch/iwf"
	"crosspatch/lmr"
)

const prefix = "crosspatch_"

// Metrics is one gateway's registry.
type Metrics struct {
	registry *prometheus.Registry

	calls, emergencyEvents, refused, channelFaults, transmitTime *prometheus.CounterVec
	turnsDropped, panics                                         prometheus.Counter
	floorAccess, delivery, voiceDelay                            prometheus.Histogram
}

// New returns metrics whose gauges are read from sample at each scrape.
func New(sample func() (Sample, error)) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(sampler(sample))
	factory := promauto.With(registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, labels)
	}
	histogram := func(name, help string, buckets ...float64) prometheus.Histogram {
		return factory.NewHistogram(prometheus.HistogramOpts{Name: prefix + name, Help: help, Buckets: buckets})
	}
	m := &Metrics{
		registry: registry,
		calls:    counters("calls_total", "Calls that have ended, by outcome and by whose fault.", "outcome", "fault"),
		emergencyEvents: counters("emergency_events_total",
			"Emergencies and alerts raised, delivered, refused and cancelled.", "kind", "event"),
		refused:       counters("requests_refused_total", "Requests and floor messages turned away.", "peer", "reason"),
		channelFaults: counters("channel_faults_total", "Bad frames, reconnects and the like on a channel.", "channel", "kind"),
		transmitTime:  counters("transmit_seconds_total", "Time spent transmitting.", "channel"),
		turnsDropped:  counters("turns_dropped_total", "Turns of speech that one side never heard in full.").WithLabelValues(),
		panics:        counters("internal_faults_total", "Faults in the gateway's own procedures that it survived.").WithLabelValues(),
		floorAccess: histogram("floor_access_seconds", "From knowing the talker to the floor grant, call set-up included.",
			.002, .01, .05, .1, .3, .5, 1, 2, 5, 10),
		delivery: histogram("emergency_delivery_seconds", "From a radio's emergency or alert to the MCPTT side's confirmation.",
			.005, .02, .1, .3, 1, 3, 10, 60, 300),
		voiceDelay: histogram("voice_delay_seconds", "From a frame's arrival to its RTP packet, holding included.",
			.001, .005, .025, .05, .1, .3, 1, 5),
	}
	// A series that starts at its first event shows no increase, and no alert rule would see that event.
	for _, kind := range []string{"emergency", "alert"} {
		for _, event := range []string{"raised", "delivered", "refused", "cancelled"} {
			m.emergencyEvents.WithLabelValues(kind, event)
		}
	}
	for _, ending := range iwf.Endings() {
		m.calls.WithLabelValues(ending.Detail, string(ending.Fault))
	}
	return m
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

// AddChannel starts a channel's counters at zero.
func (m *Metrics) AddChannel(name string) {
	m.transmitTime.WithLabelValues(name)
	for _, counter := range []lmr.Counter{lmr.UnknownFrame, lmr.BadFrame, lmr.ForeignPacket, lmr.Reconnect, lmr.TransmitTimeout} {
		m.channelFaults.WithLabelValues(name, string(counter))
	}
}

// Note counts a note of the core.
func (m *Metrics) Note(note iwf.Note) {
	switch note.Kind {
	case iwf.CallEnded:
		m.calls.WithLabelValues(note.Detail, string(note.Fault)).Inc()
	case iwf.FloorGranted:
		m.floorAccess.Observe(note.Duration.Seconds())
	case iwf.Transmitted:
		m.transmitTime.WithLabelValues(note.Channel).Add(max(note.Duration.Seconds(), 0))
	case iwf.SpeechDropped:
		m.turnsDropped.Inc()
	case iwf.EmergencyDelivered, iwf.AlertDelivered:
		m.delivery.Observe(note.Duration.Seconds())
	}
	if kind, event, _ := strings.Cut(string(note.Kind), "-"); kind == "emergency" || kind == "alert" {
		m.emergencyEvents.WithLabelValues(kind, event).Inc()
	}
}

// VoiceDelay records how long a frame spent in the gateway.
func (m *Metrics) VoiceDelay(delay time.Duration) { m.voiceDelay.Observe(delay.Seconds()) }

// Refused counts a request that was turned away at the door.
func (m *Metrics) Refused(peer, reason string) { m.refused.WithLabelValues(peer, reason).Inc() }

// ChannelFault counts something that went wrong on a channel.
func (m *Metrics) ChannelFault(channel string, counter lmr.Counter) {
	m.channelFaults.WithLabelValues(channel, string(counter)).Inc()
}

// Panic counts a fault that the gateway survived.
func (m *Metrics) Panic() { m.panics.Inc() }
