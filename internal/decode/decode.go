// Package decode turns captures and serial logs into readable lines and WAV files. It opens no socket.
package decode

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

const (
	// sampleSize is how much of a log decides its form and protocol.
	sampleSize = 64 << 10
	// maxFlows bounds what is remembered of directions of traffic. Past it, all are forgotten.
	maxFlows = 2048
)

// Options adjusts Decode.
type Options struct {
	// Protocol is one of Protocols, or empty to have each recognised.
	Protocol string
	// WAVFolder, if set, gets a file for each talk spurt, whose name begins with WAVPrefix.
	WAVFolder, WAVPrefix string
}

// Protocols lists the names that Options.Protocol takes.
func Protocols() []string {
	return append([]string{"sip", "floor", "rtp", "dfsi", "issi", "usrp"}, serialProtocols...)
}

// packet is one datagram, or one piece of a stream.
type packet struct {
	// at is the time since the start, if the input has times.
	at    time.Duration
	timed bool
	route route
	data  []byte
	// protocol is empty unless the user or the file names it.
	protocol string
}

// flow is what is remembered of one direction of traffic.
type flow struct {
	// protocol is the last that was recognised. It gets the blame for a packet that cannot be read.
	protocol string
	// previous is the last RTP packet, to tell a copy that was captured twice.
	previous []byte
	serial   func([]byte)
	header   dfsiHeader
	tcp      tcpStream
}

type decoder struct {
	report
	flows map[route]*flow
	// protocol is the one that the user chose, or that a log's sample showed.
	protocol string
	// ignored counts the packets of other protocols.
	ignored int
}

func newDecoder(out io.Writer, options Options) *decoder {
	return &decoder{report: newReport(out, options), flows: map[route]*flow{}, protocol: options.Protocol}
}

// Decode prints all that it can read, and then returns whatever stopped it.
func Decode(in io.Reader, out io.Writer, options Options) error {
	if options.Protocol != "" && !slices.Contains(Protocols(), options.Protocol) {
		return fmt.Errorf("%q is not a protocol; use one of %s", options.Protocol, strings.Join(Protocols(), ", "))
	}
	d := newDecoder(out, options)
	err := d.read(in)
	d.finish()
	if d.understood+d.faults > 0 {
		d.printTotals(d.ignored)
	}
	if err = cmp.Or(d.err, err); err != nil {
		return errors.New(printable(err.Error()))
	}
	switch {
	case d.understood > 0:
		return nil
	case options.Protocol != "":
		return fmt.Errorf("nothing in it can be read as %s", options.Protocol)
	}
	return fmt.Errorf("no protocol of the gateway's was recognised in it; try --protocol with one of %s",
		strings.Join(Protocols(), ", "))
}

func (d *decoder) read(in io.Reader) error {
	reader := bufio.NewReaderSize(in, sampleSize)
	if magic, _ := reader.Peek(3); string(magic) == "\x1f\x8b\x08" {
		unzipped, err := gzip.NewReader(reader)
		if err != nil {
			return fmt.Errorf("the gzip header is damaged: %w", err)
		}
		reader = bufio.NewReaderSize(unzipped, sampleSize)
	}
	if magic, _ := reader.Peek(4); isCapture(magic) {
		return d.readCapture(reader, magic)
	}
	return d.readLog(reader)
}

func (d *decoder) flowOf(r route) *flow {
	if d.flows[r] == nil {
		if len(d.flows) == maxFlows {
			clear(d.flows)
		}
		d.flows[r] = &flow{}
	}
	return d.flows[r]
}

func (d *decoder) take(p packet) {
	d.advance(p)
	if protocol := cmp.Or(p.protocol, d.protocol); slices.Contains(serialProtocols, protocol) {
		d.takeSerial(protocol, p)
	} else {
		d.takeDatagram(protocol, p)
	}
}
