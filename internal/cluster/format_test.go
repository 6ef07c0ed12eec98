package cluster

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"crosspatch/internal/config"
	"crosspatch/internal/testenv"
)

type listeningHost struct {
	willingHost
	relayed chan string
}

func (h listeningHost) Relayed(from string, packet []byte) { h.relayed <- from + " " + string(packet) }

func (listeningHost) Heard(radio string) time.Time {
	return map[string]time.Time{"sip:197@lmr.example": time.Unix(1_800_000_000, 0).UTC()}[radio]
}

// The fixture is what nodes of the first release say to each other. Never change it: add another.
func TestTheLinkSpeaksFormat1AndRefusesAnother(t *testing.T) {
	t.Parallel()
	var exchanges []struct {
		Path             string
		Question, Answer any
	}
	fixture, err := os.ReadFile("testdata/link-format1.json")
	must(t, err)
	must(t, json.Unmarshal(fixture, &exchanges))
	settings, host := startEtcd(t), listeningHost{relayed: make(chan string, 64)}
	unwired := &config.Channel{Nodes: []string{"absent"}}
	a := startNodeOn(t, settings, "a", host, unwired)
	b := startNodeOn(t, settings, "b", willingHost{}, unwired)

	for _, exchange := range exchanges {
		testenv.Eventually(t, exchange.Path+" gets the fixture's answer", func() bool {
			var answer any
			return b.link.ask("a", exchange.Path, exchange.Question, &answer) == nil && cmp.Equal(answer, exchange.Answer)
		})
	}
	if facts := a.Peek(testGroup); len(facts) != 1 || facts[0].User != "u" || facts[0].Decided.Unix() != 1_800_000_000 {
		t.Errorf("the records were read as %+v", facts)
	}
	if relayed := <-host.relayed; relayed != "b packet" {
		t.Errorf("the packet was read as %q", relayed)
	}
	testenv.Eventually(t, "a newer format is refused by name", func() bool {
		err := b.link.ask("a", "/2/compare", nil, new(any))
		return err != nil && strings.Contains(err.Error(), "speaks only format 1")
	})
}
