package p25

import "testing"

func TestVoiceGoesThroughAPayloadWithoutAllocating(t *testing.T) {
	framer, buffer, parsed := NewFramer(LinkControl{}), make([]byte, 0, 64), 0
	allocations := testing.AllocsPerRun(SuperframeLength-1, func() {
		blocks, _ := ParsePayload(AppendPayload(buffer, DFSI, framer.NextSilence().Block(DFSI)), DFSI)
		if _, err := ParseVoice(blocks[0].Data); err == nil {
			parsed++
		}
	})
	if allocations > 0 || parsed != SuperframeLength {
		t.Errorf("%v allocations a frame; %d frames parsed", allocations, parsed)
	}
}
