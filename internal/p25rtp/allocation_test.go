package p25rtp

import (
	"testing"

	"crosspatch/lmr/p25"
)

func TestVoiceGoesThroughAPayloadWithoutAllocating(t *testing.T) {
	framer, buffer, parsed := p25.NewFramer(p25.LinkControl{}), make([]byte, 0, 64), 0
	allocations := testing.AllocsPerRun(p25.SuperframeLength-1, func() {
		blocks, _ := ParsePayload(AppendPayload(buffer, DFSI, VoiceBlock(framer.NextSilence(), DFSI)), DFSI)
		if _, err := ParseVoice(blocks[0].Data); err == nil {
			parsed++
		}
	})
	if allocations > 0 || parsed != p25.SuperframeLength {
		t.Errorf("%v allocations a frame; %d frames parsed", allocations, parsed)
	}
}
