package decode

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// A spurt's line stands where it began, so later lines wait for its end. Past any of these, the oldest is cut there.
const (
	maxHeldLines  = 20_000
	maxHeldSpeech = time.Hour
	maxOpenSpurts = 1024
)

const (
	maxLineLength = 2000
	sweepPeriod   = 100 * time.Millisecond
)

// route is one direction of traffic: between two addresses, or else under a name.
type route struct {
	from, to netip.AddrPort
	name     string
}

func (r route) String() string {
	if r.from.IsValid() {
		return r.from.String() + " > " + r.to.String()
	}
	return r.name
}

// mediaOfControl gives the route of the speech that floor control on r is about, where the ports are neighbours.
func (r route) mediaOfControl() route {
	below := func(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr(), a.Port()-1) }
	return route{from: below(r.from), to: below(r.to)}
}

type line struct {
	number     int
	source     source
	head, text string
	// repeats counts the copies that followed, of which the last came at last.
	repeats int
	last    time.Duration
	// open is the spurt whose end the text waits for.
	open *spurt
}

// report prints lines in the order of the input.
type report struct {
	out                  io.Writer
	wavFolder, wavPrefix string
	// err is the first failure to write.
	err error

	now, swept time.Duration
	timed      bool
	held       []*line
	spurts     map[source]*spurt
	// repeatable holds each source's last line, while it is held and copies of it are to be counted.
	repeatable map[source]*line
	heldSpeech time.Duration

	lines, ended, faults int
	// understood counts messages and voice frames.
	understood int
}

func newReport(out io.Writer, options Options) report {
	return report{
		out: out, wavFolder: options.WAVFolder, wavPrefix: options.WAVPrefix,
		spurts: map[source]*spurt{}, repeatable: map[source]*line{},
	}
}

// advance moves the clock to a packet, and prints what is complete.
func (r *report) advance(p packet) {
	r.now, r.timed = p.at, p.timed
	if (r.now - r.swept).Abs() >= sweepPeriod {
		r.swept = r.now
		for _, from := range r.spurtsWhere(func(s *spurt) bool { return (r.now - s.last).Abs() > spurtGap }) {
			r.endSpurt(from)
		}
	}
	r.flush(false)
}

// spurtsWhere lists open spurts in the order in which they began, so that their files are numbered alike each time.
func (r *report) spurtsWhere(match func(*spurt) bool) (found []source) {
	for from, s := range r.spurts {
		if match(s) {
			found = append(found, from)
		}
	}
	slices.SortFunc(found, func(a, b source) int { return r.spurts[a].line.number - r.spurts[b].line.number })
	return found
}

func (r *report) finish() { r.flush(true) }

func (r *report) flush(all bool) {
	for len(r.held) > 0 {
		first := r.held[0]
		mayWait := !all && len(r.held) < maxHeldLines && r.heldSpeech < maxHeldSpeech && len(r.spurts) < maxOpenSpurts
		if mayWait && (first.open != nil || r.mayRepeat(first)) {
			return
		}
		if first.open != nil {
			r.endSpurt(first.source)
		}
		if r.repeatable[first.source] == first {
			delete(r.repeatable, first.source)
		}
		if first.repeats > 0 {
			first.text += fmt.Sprintf(" (%d times)", first.repeats+1)
		}
		r.print(first.head + first.text)
		r.held[0], r.held = nil, r.held[1:]
	}
}

func (r *report) mayRepeat(l *line) bool {
	return r.timed && r.repeatable[l.source] == l && (r.now-l.last).Abs() < spurtGap
}

// repeatedMessage counts the copies of a message in one line. P25 equipment sends many several times.
func (r *report) repeatedMessage(from source, text string) {
	r.understood++
	if l := r.repeatable[from]; l != nil && l.text == text && r.mayRepeat(l) {
		l.repeats, l.last = l.repeats+1, r.now
		return
	}
	l := r.queue(from, text)
	r.repeatable[from] = l
}

func (r *report) queue(from source, text string) *line {
	r.lines++
	delete(r.repeatable, from)
	l := &line{number: r.lines, source: from, text: clip(text), last: r.now}
	if r.timed {
		l.head = fmt.Sprintf("%9.3f  ", r.now.Seconds())
	}
	if way := from.route.String(); way != "" {
		l.head += way + "  "
	}
	l.head += fmt.Sprintf("%-5s ", from.protocol)
	r.held = append(r.held, l)
	return l
}

// message adds the line of one message, or of the reason why it cannot be read.
func (r *report) message(from source, text string, err error) {
	if err != nil {
		r.faults++
		text = "UNREADABLE: " + err.Error()
	} else {
		r.understood++
	}
	r.queue(from, text)
}

func (r *report) printTotals(ignored int) {
	totals := []string{count(r.lines-r.ended-r.faults, "message"), count(r.ended, "talk spurt")}
	if r.faults > 0 {
		totals = append(totals, fmt.Sprint(r.faults, " unreadable"))
	}
	if ignored > 0 {
		totals = append(totals, count(ignored, "other packet")+" left out")
	}
	r.print(strings.Join(totals, ", "))
}

func (r *report) print(text string) {
	_, err := io.WriteString(r.out, printable(text)+"\n")
	r.err = cmp.Or(r.err, err)
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func clip(text string) string {
	if len(text) > maxLineLength {
		return text[:maxLineLength] + "..."
	}
	return text
}

// printable escapes whatever could break a line or drive a terminal.
func printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsPrint(r) && r != utf8.RuneError {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return out.String()
}
