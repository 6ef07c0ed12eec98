package p25

import "crosspatch/media/voice"

// Framer numbers the frames of one transmission and spreads link control and encryption sync over them.
type Framer struct {
	sent              int
	current, upcoming Codeword
	sync              Codeword
}

// NewFramer begins at frame 1 of a clear call. The ISSI carries no link control, so there the word may be zero.
func NewFramer(word LinkControl) *Framer {
	return &Framer{upcoming: word.Encode(), sync: EncryptionSync{Algorithm: Clear}.Encode()}
}

// SetLinkControl takes effect when the next word begins, because half of one word and half of another is neither.
func (f *Framer) SetLinkControl(word LinkControl) { f.upcoming = word.Encode() }

// SetEncryptionSync labels the speech. It does not encrypt it. Call it between superframes.
func (f *Framer) SetEncryptionSync(sync EncryptionSync) { f.sync = sync.Encode() }

// Next returns the speech as the next frame.
func (f *Framer) Next(imbe [voice.IMBEOctets]byte) Voice {
	v := Voice{Number: f.sent%SuperframeLength + 1, IMBE: imbe, Superframe: uint8(f.sent / SuperframeLength % 4)}
	f.sent++
	if v.Number == firstLinkControl {
		f.current = f.upcoming
	}
	switch {
	case !v.HasSignalling():
	case v.Number < firstSync:
		v.Signalling = f.current.piece(v.Number - firstLinkControl)
	default:
		v.Signalling = f.sync.piece(v.Number - firstSync)
	}
	return v
}

// NextSilence returns silence as the next frame.
func (f *Framer) NextSilence() Voice { return f.Next(Silence(f.sent)) }

// Remaining is the number of frames that would complete the superframe under way.
func (f *Framer) Remaining() int {
	return (SuperframeLength - f.sent%SuperframeLength) % SuperframeLength
}
