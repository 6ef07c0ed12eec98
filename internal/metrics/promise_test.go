package metrics

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

var update = flag.Bool("update", false, "add new metrics to api/metrics.txt")

func TestPromisedMetrics(t *testing.T) {
	// A metric with labels shows only once it has a series.
	one := map[string]bool{"name": true}
	m := New(func() (Sample, error) { return Sample{Channels: one, Peers: one, Cluster: &Cluster{Owned: one}}, nil })
	m.AddChannel("name")
	m.Refused("name", "rate")
	families, err := m.registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for _, family := range families {
		var labels []string
		for _, label := range family.GetMetric()[0].GetLabel() {
			labels = append(labels, label.GetName())
		}
		if name, kind := family.GetName(), strings.ToLower(family.GetType().String()); strings.HasPrefix(name, prefix) {
			lines = append(lines, fmt.Sprintf("%s{%s} %s", name, strings.Join(labels, ","), kind))
		}
	}
	testenv.Promised(t, "metrics.txt", lines, *update)
}
