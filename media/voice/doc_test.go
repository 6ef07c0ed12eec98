package voice_test

import (
	"fmt"
	"slices"
	"time"

	"crosspatch/media/voice"
)

// A driver cuts its audio into frames, and pads the last with silence.
func ExampleFrame() {
	var frames []voice.Frame
	for samples := range slices.Chunk(make([]int16, 1000), voice.Samples) {
		frame := voice.Frame{Codec: voice.PCM}
		copy(frame.PCM[:], samples)
		frames = append(frames, frame)
	}
	fmt.Println(len(frames), time.Duration(len(frames))*voice.FrameTime)
	// Output: 7 140ms
}
