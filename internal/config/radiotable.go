package config

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"unicode"
)

// column is a column of the radio list, under its own heading.
type column string

const (
	unitColumn    column = "unit"
	nameColumn    column = "name"
	idColumn      column = "mcptt_id"
	channelColumn column = "channel"
	rightsColumn  column = "rights"
)

var allColumns = []column{unitColumn, nameColumn, idColumn, channelColumn, rightsColumn}

// heading is what a heading means. A weak one yields to a better heading for the same column.
type heading struct {
	column    column
	weak, hex bool
}

// headings is keyed by lower-case letters and digits alone.
var headings = func() map[string]heading {
	all := map[string]heading{}
	add := func(h heading, suffix, words string) {
		for word := range strings.FieldsSeq(words) {
			all[word+suffix] = h
		}
	}
	const units = "unit unitid radioid rid subscriberid suid individualid issi ssi"
	add(heading{column: unitColumn}, "", units)
	add(heading{column: unitColumn}, "dec", units+" id")
	add(heading{column: unitColumn}, "decimal", units+" id")
	add(heading{column: unitColumn, weak: true, hex: true}, "hex", units+" id")
	add(heading{column: unitColumn, weak: true}, "", "id uid callid radio radionumber unitnumber")
	add(heading{column: nameColumn}, "", "name alias radioalias unitalias radioname unitname subscriberalias")
	add(heading{column: nameColumn, weak: true}, "", "callsign callalias contactname displayname label alphatag")
	add(heading{column: idColumn}, "", "mcpttid mcptt mcptturi sipuri")
	add(heading{column: channelColumn}, "", "channel channels")
	add(heading{column: rightsColumn}, "", "rights permissions")
	return all
}()

func headingWord(cell string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return unicode.ToLower(c)
		}
		return -1
	}, cell)
}

// row is a row that is not empty, or the error that kept it from being read.
type row struct {
	line  int
	cells []string
	err   error
}

// rowsOf splits text into rows of trimmed cells. A row is valid only until the next.
func rowsOf(text string, separator rune) iter.Seq[row] {
	open := func(text string) *csv.Reader {
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
		reader.TrimLeadingSpace = separator != '\t'
		return reader
	}
	return func(yield func(row) bool) {
		reader := open(text)
		for {
			start := reader.InputOffset()
			cells, err := reader.Read()
			if errors.Is(err, io.EOF) {
				return
			}
			r := row{err: err}
			if parseError, ok := errors.AsType[*csv.ParseError](err); ok {
				r.line = parseError.StartLine
				// Lenient quoting is safe for one line only: over several, an open quote would swallow rows.
				if source := text[start:reader.InputOffset()]; errors.Is(err, csv.ErrBareQuote) {
					lenient := open(source)
					lenient.LazyQuotes = true
					if cells, r.err = lenient.Read(); len(cells) > 0 && strings.HasSuffix(cells[len(cells)-1], "\n") {
						r.err = csv.ErrQuote
					}
				}
			} else {
				r.line, _ = reader.FieldPos(0)
			}
			for i, cell := range cells {
				if cells[i] = trim(cell); cells[i] != "" {
					r.cells = cells[:i+1]
				}
			}
			if (r.err != nil || r.cells != nil) && !yield(r) {
				return
			}
		}
	}
}

// layout is how a radio list is laid out.
type layout struct {
	separator rune
	// line is that of the header row. Whatever is above it is a title.
	line   int
	header []string
	index  map[column]int
	hex    bool
}

// findHeader returns the row near the top, and the separator, that give the most known headings.
func findHeader(text string) (best layout, found bool) {
	const mostTitleRows = 50
	bestScore := 0
	for _, separator := range ",;\t|" {
		rows := 0
		for r := range rowsOf(text, separator) {
			if rows++; rows > mostTitleRows {
				break
			}
			if score := headerScore(r.cells); score > bestScore {
				best, bestScore = layout{separator: separator, line: r.line, header: slices.Clone(r.cells)}, score
			}
		}
	}
	return best, bestScore > 0
}

// headerScore says how much a row looks like the header: 0 if it names no unit column.
func headerScore(cells []string) int {
	columns, hasNumber := map[column]bool{}, false
	for _, cell := range cells {
		if h, known := headings[headingWord(cell)]; known {
			columns[h.column] = true
		} else if _, isNumber := parseWhole(cell); isNumber {
			hasNumber = true
		}
	}
	// A row such as 12,Radio is a radio whose name happens to be a heading.
	if !columns[unitColumn] || hasNumber && len(columns) == 1 {
		return 0
	}
	// Of two readings with the same headings, the one that splits the row further has the right separator.
	return len(columns)<<16 + min(len(cells), 1<<15)
}

// assignColumns gives each column its heading, and reports those that are ambiguous or misspelt.
// Other headings are ignored, since programming software exports many.
func (l *layout) assignColumns(fault func(message, cure string)) {
	l.index = map[column]int{}
	for _, weak := range []bool{false, true} {
		chosen := map[column]int{}
		for i, cell := range l.header {
			h, known := headings[headingWord(cell)]
			if _, settled := l.index[h.column]; !known || h.weak != weak || settled {
				continue
			}
			if other, twice := chosen[h.column]; twice {
				fault(fmt.Sprintf("both %s and %s could be the %s column", quote(l.header[other]), quote(cell), h.column),
					"rename or remove one")
				continue
			}
			chosen[h.column] = i
			l.hex = l.hex || h.hex
		}
		for c, i := range chosen {
			l.index[c] = i
		}
	}
	for _, c := range allColumns {
		if _, present := l.index[c]; present {
			continue
		}
		want := headingWord(string(c))
		for _, cell := range l.header {
			if word := headingWord(cell); len(word) <= len(want)+1 && editDistance(word, want) == 1 {
				fault("unknown heading "+quote(cell), fmt.Sprintf("did you mean %q? If not, rename it", c))
			}
		}
	}
}

func (l *layout) cell(r row, c column) string {
	if i, present := l.index[c]; present && i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}
