package media

import (
	"encoding/binary"
	"time"

	"crosspatch/media/g711"
	"crosspatch/media/internal/amrwb"
	"crosspatch/media/internal/imbe"
	"crosspatch/media/voice"
)

// maxRepeats is how often a radio is given the last IMBE frame in place of a lost one, as its own decoder would do.
const maxRepeats = 3

// codedFrame is 20 ms ready for listeners.
type codedFrame struct {
	// source is the index of the newest source frame in it.
	source         int
	arrival, ready time.Time
	gap            bool
	// untouched marks IMBE that is passed through, which catching up leaves alone.
	untouched        bool
	errors, errorsU0 uint8
	data             [2 * voice.Samples]byte
}

func (f *codedFrame) amr() *amrwb.Frame             { return (*amrwb.Frame)(f.data[:]) }
func (f *codedFrame) imbe() *[voice.IMBEOctets]byte { return (*[voice.IMBEOctets]byte)(f.data[:]) }

// coder makes the frames of one encoding. It opens an encoder only when it first needs one.
type coder struct {
	encoding
	imbeEncoder *imbe.Encoder
	amrEncoder  *amrwb.Encoder

	lastIMBE [voice.IMBEOctets]byte
	repeats  int
	// lastMode is NoData before the first speech frame.
	lastMode amrwb.Type
	// frames counts from the first speech frame.
	frames int
}

func newCoder(e encoding) coder {
	return coder{encoding: e, lastMode: amrwb.NoData, repeats: maxRepeats}
}

// pass copies a frame that needs no transcoding, and reports whether it did.
func (c *coder) pass(in *sourceFrame, out *codedFrame) bool {
	switch {
	case in.codec != c.codec:
		return false
	case in.codec == codecIMBE:
		c.passIMBE(in, out)
		return true
	// Two encoders' frames do not mix well, so a track that has begun to transcode keeps to it.
	case in.codec != AMRWB || c.amrEncoder != nil || c.passed == 0:
		return false
	}
	mode := in.coded.Type()
	if mode.IsSpeech() && (!c.passed.has(mode) || c.nextMode(mode) != mode) {
		return false
	}
	*out.amr() = in.coded
	c.sent(mode)
	return true
}

func (c *coder) passIMBE(in *sourceFrame, out *codedFrame) {
	switch {
	case !in.lost:
		c.lastIMBE, c.repeats = *in.imbe(), 0
	case c.repeats < maxRepeats:
		c.lastIMBE, c.repeats = following(c.lastIMBE, c.lastIMBE), c.repeats+1
	default:
		c.lastIMBE = following(c.lastIMBE, imbe.Silence)
	}
	*out.imbe(), out.errors, out.errorsU0, out.untouched = c.lastIMBE, in.errors, in.errorsU0, true
}

// following returns an IMBE frame with its last bit set to alternate with that of the frame before.
func following(before, frame [voice.IMBEOctets]byte) [voice.IMBEOctets]byte {
	const last = voice.IMBEOctets - 1
	frame[last] = frame[last]&^1 | ^before[last]&1
	return frame
}

// nextMode returns the mode nearest to the wanted one that the peer's rules for changes allow now.
func (c *coder) nextMode(wanted amrwb.Type) amrwb.Type {
	switch {
	case !c.lastMode.IsSpeech():
		return wanted
	case c.everySecondFrame && c.frames%2 != 0:
		return c.lastMode
	case c.neighbours != 0:
		return c.neighbours.step(c.lastMode, wanted)
	}
	return wanted
}

func (c *coder) sent(kind amrwb.Type) {
	if kind.IsSpeech() {
		c.lastMode = kind
	}
	if c.lastMode.IsSpeech() {
		c.frames++
	}
}

func (c *coder) encode(pcm []int16, out *codedFrame) (err error) {
	switch c.codec {
	case AMRWB:
		if c.amrEncoder == nil {
			if c.amrEncoder, err = amrwb.NewEncoder(); err != nil {
				return err
			}
		}
		mode := c.nextMode(c.mode)
		c.amrEncoder.Encode((*[amrwb.Samples]int16)(pcm), mode, out.amr())
		c.sent(mode)
	case codecIMBE:
		if c.imbeEncoder == nil {
			c.imbeEncoder = imbe.NewEncoder()
		}
		c.imbeEncoder.Encode((*[voice.Samples]int16)(pcm), out.imbe())
	case PCMU:
		g711.EncodeMuLaw(out.data[:], pcm)
	case PCMA:
		g711.EncodeALaw(out.data[:], pcm)
	default:
		for i, sample := range pcm {
			binary.NativeEndian.PutUint16(out.data[2*i:], uint16(sample))
		}
	}
	return nil
}

// delays reports whether the encoder keeps the end of each frame until the next.
func (c *coder) delays() bool { return c.codec == AMRWB || c.codec == codecIMBE }

func (c *coder) close() {
	if c.amrEncoder != nil {
		c.amrEncoder.Close()
	}
}
