package imbe

import "testing"

// encodeStep and decodeStep return a function that does the next frame of the eight clips, round and round.
func encodeStep(b *testing.B) func() {
	var speech []int16
	for _, clip := range clips {
		speech = append(speech, readSpeech(b, "speech/"+clip+".8k")...)
	}
	encoder, next := NewEncoder(), 0
	var frame [frameOctets]byte
	return func() {
		encoder.Encode((*[frameSamples]int16)(speech[next*frameSamples:]), &frame)
		next = (next + 1) % (len(speech) / frameSamples)
	}
}

func decodeStep(b *testing.B) func() {
	var frames [][frameOctets]byte
	for _, clip := range clips {
		frames = append(frames, readFrames(b, "speech/"+clip)...)
	}
	decoder, next := NewDecoder(), 0
	var pcm [frameSamples]int16
	return func() {
		decoder.Decode(&frames[next], 0, 0, &pcm)
		next = (next + 1) % len(frames)
	}
}

func BenchmarkEncode(b *testing.B) { benchmark(b, encodeStep(b)) }

func BenchmarkDecode(b *testing.B) { benchmark(b, decodeStep(b)) }

func benchmark(b *testing.B, step func()) {
	b.ReportAllocs()
	for b.Loop() {
		step()
	}
}
