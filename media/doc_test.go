package media_test

import (
	"fmt"

	"crosspatch/media"
	"crosspatch/media/voice"
)

// Speech is held until it is read, so a listener who comes after its end still hears it from the first frame.
func ExampleBridge_Reader() {
	bridge, err := media.New(media.Options{})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer bridge.Close()

	spurt, talker := bridge.NewSpurt()
	for n := range byte(3) {
		talker.Write(&voice.Frame{Codec: voice.IMBE, IMBE: [voice.IMBEOctets]byte{n + 1}})
	}
	talker.Close()

	listener := bridge.Reader(spurt, voice.IMBE)
	bridge.Release(spurt)
	for frame := new(voice.Frame); listener.Read(frame) == nil; {
		fmt.Print(frame.IMBE[0], " ")
	}
	// Output: 1 2 3
}
