package hw

import "crosspatch/media/voice"

// ReadUSRP returns a USRP voice packet's keyed flag and its frame, of which a bare header has none.
func ReadUSRP(packet []byte) (keyed bool, frames []voice.Frame, err error) {
	keyed, samples, err := parseUSRP(packet)
	if len(samples) > 0 {
		frames = []voice.Frame{{Codec: voice.PCM}}
		decodeSamples(&frames[0].PCM, samples)
	}
	return keyed, frames, err
}
