package admin_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/internal/trace"
)

func TestCallHasItsLadderAndACaptureThatWiresharkReads(t *testing.T) {
	t.Parallel()
	tshark := testenv.Tool(t, "tshark")
	s := newSite(t, "")
	s.emergencyCall()
	path := "/api/v1/calls/" + get[[]trace.Call](s, "/api/v1/calls")[0].ID
	var story []string
	s.eventually("the floor is released", func() bool {
		story = nil
		for _, step := range get[trace.Ladder](s, path).Steps {
			story = append(story, step.Side+" "+step.Summary)
		}
		return slices.Contains(story, "mcptt Floor Release")
	})
	raised, invited := slices.Index(story, "gateway emergency-raised"), slices.Index(story, "mcptt INVITE")
	if !strings.HasPrefix(story[0], "radio ") || raised < 0 || invited < raised {
		t.Errorf("the story is not radio, then emergency, then INVITE: %q", story)
	}

	command := exec.CommandContext(s.ctx, tshark, "-n", "-r", "-", "-T", "fields",
		"-e", "sip.Method", "-e", "sip.Status-Code", "-e", "rtcp.app.name", "-e", "_ws.malformed")
	command.Stdin = strings.NewReader(s.expect(200, "GET", path+"/pcap", ""))
	output, err := command.Output()
	s.must(err)
	wantText(t, string(output), "INVITE\t", "\t200\t", "ACK\t", "\tMCPT\t")
	if strings.Contains(string(output), "Malformed") {
		t.Errorf("tshark finds fault:\n%s", output)
	}
}
