package tetra

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

const (
	// maxLine is twice the longest SDS in hex.
	maxLine = 1024
	// bodyPatience is how many other lines may come between an SDS header and its data.
	bodyPatience = 16
)

var (
	lineName = regexp.MustCompile(`\+[A-Z]+( ERROR)?:`)

	errNoBody = errors.New("the data of this SDS never came")
)

// decoder turns a terminal's bytes into messages, whatever junk lies between the lines.
type decoder struct {
	// emit gets each line with its message, or the reason why it has none.
	emit func(line string, message any, err error)

	line       []byte
	header     *sdsHeader
	headerLine string
	waited     int
}

func (d *decoder) write(data []byte) {
	for _, b := range data {
		switch {
		case b == '\r' || b == '\n':
			if len(d.line) > 0 {
				d.takeLine(string(d.line))
			}
			d.line = d.line[:0]
		case len(d.line) == 2*maxLine:
			// A good line can only be at the end of a run of junk.
			d.line = append(append(d.line[:0], d.line[maxLine:]...), b)
		default:
			d.line = append(d.line, b)
		}
	}
}

// trimJunk keeps what follows the last unprintable byte, and of lines that ran together the last.
func trimJunk(line string) string {
	start := len(line)
	for start > 0 && line[start-1] >= ' ' && line[start-1] <= '~' {
		start--
	}
	line = line[start:]
	if names := lineName.FindAllStringIndex(line, -1); names != nil {
		line = line[names[len(names)-1][0]:]
	}
	return strings.TrimSpace(line)
}

func (d *decoder) takeLine(raw string) {
	line := trimJunk(raw)
	if d.takeBody(line) {
		return
	}
	switch name, values, named := strings.Cut(line, ":"); {
	case line == "OK" || line == "ERROR":
		d.emit(line, result{ok: line == "OK", code: absent}, nil)
	case name == "+CTSDSR":
		d.giveUpHeader()
		header, err := parseHeader(strings.Split(values, ","))
		if err != nil {
			d.emit(raw, nil, err)
		}
		d.header, d.headerLine, d.waited = header, line, 0
	case named:
		message, err := parseLine(name, strings.Split(values, ","))
		d.emit(line, message, err)
	case strings.HasPrefix(line, "AT"):
		d.emit(line, echo{}, nil)
	default:
		d.emit(raw, nil, fmt.Errorf("%w line", errUnknown))
	}
}

func (d *decoder) takeBody(line string) bool {
	if d.header == nil {
		return false
	}
	data, ok := d.header.body(line)
	if !ok {
		if d.waited++; d.waited > bodyPatience {
			d.giveUpHeader()
		}
		return false
	}
	message, err := d.header.parse(data)
	d.header = nil
	d.emit(d.headerLine+"\r\n"+line, message, err)
	return true
}

func (d *decoder) giveUpHeader() {
	if d.header != nil {
		d.header = nil
		d.emit(d.headerLine, nil, errNoBody)
	}
}
