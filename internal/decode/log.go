package decode

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

// maxHexLine has room for the largest datagram, with a space after each octet.
const maxHexLine = 256 << 10

// readLog reads anything that is not a capture.
func (d *decoder) readLog(reader *bufio.Reader) error {
	sample, err := reader.Peek(sampleSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if len(sample) == 0 {
		return errors.New("the file is empty")
	}
	read := (*decoder).readRaw
	if isHexLog(sample) {
		read = (*decoder).readHex
	} else if isSIP(sample) {
		d.take(packet{data: sample})
		return nil
	}
	if d.protocol == "" {
		var found bool
		if d.protocol, found = bestProtocol(sample, read); !found {
			return nil
		}
	}
	return read(d, reader)
}

// bestProtocol reads a sample in every way. An empty name means datagrams, which are recognised one by one.
func bestProtocol(sample []byte, read func(*decoder, io.Reader) error) (best string, found bool) {
	most := 0
	for _, protocol := range append([]string{""}, serialProtocols...) {
		trial := newDecoder(io.Discard, Options{Protocol: protocol})
		_ = read(trial, bytes.NewReader(sample)) // the real reading reports it
		if trial.understood > most && trial.understood >= trial.faults+trial.ignored {
			best, most = protocol, trial.understood
		}
	}
	return best, most > 0
}

func (d *decoder) readRaw(in io.Reader) error {
	buffer := make([]byte, 4096)
	for d.err == nil {
		n, err := in.Read(buffer)
		if n > 0 {
			d.take(packet{data: buffer[:n]})
		}
		if errors.Is(err, io.EOF) {
			d.endLastLines()
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

// endLastLines completes a line of text that a log leaves without its ending.
func (d *decoder) endLastLines() {
	for _, name := range []string{"", "<", ">"} {
		if f := d.flows[route{name: name}]; f != nil && (f.protocol == "tetra-pei" || f.protocol == "kenwood") {
			f.serial([]byte("\r\n"))
		}
	}
}

func isHexLog(sample []byte) bool {
	balance := 0
	for text := range strings.Lines(string(sample)) {
		if p, err := parseHexLine(text); err != nil {
			balance--
		} else if len(p.data) > 0 {
			balance++
		}
	}
	return balance > 0
}

func (d *decoder) readHex(in io.Reader) error {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, maxHexLine)
	number := 1
	for ; d.err == nil && lines.Scan(); number++ {
		if p, err := parseHexLine(lines.Text()); err != nil {
			d.message(source{protocol: "hex"}, "", fmt.Errorf("line %d: %w", number, err))
			d.flush(false)
		} else if len(p.data) > 0 {
			d.take(p)
		}
	}
	d.endLastLines()
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than %d KiB", number, maxHexLine>>10)
	}
	return lines.Err()
}

var hexPunctuation = strings.NewReplacer("0x", "", ":", "", ",", "")

// parseHexLine reads "[seconds] [< or >] hex". The seconds need a decimal point, or a direction after them.
func parseHexLine(text string) (p packet, err error) {
	text, _, _ = strings.Cut(strings.TrimPrefix(text, "\uFEFF"), "#")
	words := strings.Fields(text)
	isDirection := func(at int) bool { return at < len(words) && (words[at] == "<" || words[at] == ">") }
	if len(words) > 1 && (strings.Contains(words[0], ".") || isDirection(1)) {
		if p.at, err = time.ParseDuration(words[0] + "s"); err != nil {
			return packet{}, fmt.Errorf("%.20q is not a time in seconds", words[0])
		}
		p.timed, words = true, words[1:]
	}
	if isDirection(0) {
		p.route.name, words = words[0], words[1:]
	}
	for _, word := range words {
		if p.data, err = hex.AppendDecode(p.data, []byte(hexPunctuation.Replace(word))); err != nil {
			return packet{}, fmt.Errorf("%.20q is not pairs of hex digits", word)
		}
	}
	return p, nil
}
