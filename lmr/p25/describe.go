package p25

// Describer reads the words that are spread over one spurt's voice frames. Its zero value is ready.
type Describer struct {
	// Encrypted says that a word has called the speech encrypted.
	Encrypted bool

	word    gatherer
	last    int
	locator fixFinder
}

// Add describes the link control or encryption sync that the frame completes, if any.
func (d *Describer) Add(v Voice) string {
	if v.Number <= d.last || (v.Number-1)/lduLength != (d.last-1)/lduLength {
		d.word = gatherer{}
	}
	d.last = v.Number
	var link LinkControl
	var sync [syncOctets]byte
	// A word of zeros passes the parity check, but means only that the sender filled nothing in.
	switch {
	case !v.HasSignalling():
	case v.Number < firstSync:
		if !d.word.add(v.Number-firstLinkControl, v.Signalling, link[:]) || link == (LinkControl{}) {
			break
		}
		if fix, ok := d.locator.add(link); ok {
			return "position " + fix.String()
		}
		call, _ := link.Call()
		d.Encrypted = d.Encrypted || call.Options.Encrypted()
		return link.String()
	case d.word.add(v.Number-firstSync, v.Signalling, sync[:]) && sync != [syncOctets]byte{}:
		if word := readSync(sync); word.Encrypted() {
			d.Encrypted = true
			return "encrypted with " + word.String()
		}
	}
	return ""
}
