package kenwood

const (
	stx = 0x02
	etx = 0x03
	// maxBody is well above the longest sentence. Only long texts exceed it, and they are of no use to us.
	maxBody = 256
)

func frame(body string) []byte { return append(append([]byte{stx}, body...), etx) }

// framer cuts the byte stream into bodies. Its zero value is ready for use.
type framer struct {
	body   []byte
	inside bool
	// overlong skips the rest of a frame, so that nothing in a radio user's text can pass for a sentence.
	overlong bool
}

// feed passes on each body that data completes, and each that was cut off.
// A sentence has its own start, end and checksum, so it is taken even when the STX or ETX around it is missing.
func (f *framer) feed(data []byte, whole, cutOff func(body string)) {
	for _, b := range data {
		inSentence := f.inside && len(f.body) > 0 && f.body[0] == '$'
		switch {
		case b == stx, b == '$' && !f.overlong && (inSentence || !f.inside):
			if f.inside && len(f.body) > 0 {
				cutOff(string(f.body))
			}
			f.body, f.inside, f.overlong = f.body[:0], true, false
			if b == '$' {
				f.body = append(f.body, b)
			}
		case !f.inside:
			f.overlong = f.overlong && b != etx
		case b == etx, inSentence && (b == '\r' || b == '\n'):
			f.inside = false
			whole(string(f.body))
		case len(f.body) == maxBody:
			f.inside, f.overlong = false, !inSentence
			cutOff(string(f.body))
		default:
			f.body = append(f.body, b)
		}
	}
}
