package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"crosspatch/lmr"
)

const (
	maxRadioListSize = 64 << 20
	maxRadios        = 1_000_000
)

func (v *validator) loadRadioList() {
	if v.Radios.File == "" {
		return
	}
	data, err := readFile(v.Radios.File, maxRadioListSize)
	if err != nil {
		v.fault("radios.file", v.Radios.File+" cannot be read: "+err.Error(), "correct the path, or remove this key")
		return
	}
	v.readRadioList(data)
}

// radioReader turns the rows of the list into radios.
type radioReader struct {
	*validator
	layout
	// line is that of the row being read.
	line     int
	mostUnit lmr.Unit
	// rowsByUnit and rowsByID find repeats.
	rowsByUnit map[lmr.Unit][]listedOn
	rowsByID   map[string]int
	// rightsByCell lets all rows with the same rights share one slice.
	rightsByCell map[string][]Right
}

type listedOn struct {
	channel string
	line    int
}

func (v *validator) readRadioList(data []byte) {
	text, fault := decodeText(v.Radios.File, data)
	if fault != nil {
		v.add(*fault)
		return
	}
	if trim(text) == "" {
		return
	}
	rows := min(strings.Count(text, "\n"), maxRadios)
	r := &radioReader{
		validator: v, line: 1, mostUnit: v.maxUnitAnywhere(), rightsByCell: map[string][]Right{},
		rowsByUnit: make(map[lmr.Unit][]listedOn, rows), rowsByID: make(map[string]int, rows),
	}
	var found bool
	if r.layout, found = findHeader(text); !found {
		r.rowFault(`there is no header row with a "unit" or "Radio ID" heading`,
			"begin the list with the row unit,name,mcptt_id,channel,rights")
		return
	}
	r.line = r.layout.line
	r.assignColumns(r.rowFault)
	list := make([]Radio, 0, rows)
	for row := range rowsOf(text, r.separator) {
		r.line = row.line
		if len(list) == maxRadios {
			r.rowFault(fmt.Sprintf("the list has over %d radios", maxRadios), "leave out those that need only the defaults")
			return
		}
		if radio, ok := r.read(row); ok {
			list = append(list, radio)
		}
	}
	v.Radios.List = list
}

func (r *radioReader) rowFault(message, cure string) {
	r.add(Fault{File: r.Radios.File, Line: r.line, Key: "row " + strconv.Itoa(r.line), Message: message, Cure: cure})
}

func (r *radioReader) read(row row) (radio Radio, ok bool) {
	switch {
	case row.line <= r.layout.line:
		if _, isUnit := parseWhole(r.cell(row, unitColumn)); isUnit && len(row.cells) > 1 {
			r.rowFault("a radio stands above the header row", "move it below")
		}
		return radio, false
	case row.err != nil:
		r.rowFault("a quotation mark is not closed at the end of its cell", `close it, and double each " within the cell`)
		return radio, false
	case slices.Equal(row.cells, r.header), len(row.cells) == 1 && strings.HasPrefix(row.cells[0], "# "):
		return radio, false
	case len(row.cells) > len(r.header):
		r.rowFault(fmt.Sprintf("the row has %d cells, but the header has %d", len(row.cells), len(r.header)),
			fmt.Sprintf("put a cell that holds %q in quotes, or add the missing heading", r.separator))
		return radio, false
	}
	radio.Name = r.readName(r.cell(row, nameColumn))
	radio.Rights = r.readRights(r.cell(row, rightsColumn))
	var channelOK, idOK, unitOK bool
	radio.Channel, channelOK = r.readChannel(r.cell(row, channelColumn))
	radio.ID, idOK = r.readID(r.cell(row, idColumn))
	radio.Unit, unitOK = r.readUnit(r.cell(row, unitColumn), radio.Channel)
	return radio, channelOK && idOK && unitOK && r.claim(radio)
}

var (
	// dressedNumber is a whole number kept as text (="007", '007) or shown with decimals (7.00).
	dressedNumber = regexp.MustCompile(`^(?:="(\w+)"|'(\w+)|(\d+)[.,]00?)$`)
	groupedNumber = regexp.MustCompile(`^[1-9]\d{0,2}(?:[,.'’\pZ]\d{3})+$`)
	// ambiguousNumber is seven in some countries and seven thousand in others.
	ambiguousNumber = regexp.MustCompile(`^\d+[.,]000$`)
)

// undress removes what a spreadsheet's number format adds to a whole number.
func undress(cell string) string {
	if parts := dressedNumber.FindStringSubmatch(cell); parts != nil {
		return parts[1] + parts[2] + parts[3]
	}
	if groupedNumber.MatchString(cell) && !ambiguousNumber.MatchString(cell) {
		return strings.Join(strings.FieldsFunc(cell, func(c rune) bool { return !unicode.IsDigit(c) }), "")
	}
	return cell
}

func (r *radioReader) readUnit(cell, channel string) (lmr.Unit, bool) {
	parse := func(text string) (uint64, bool) {
		if r.hex {
			text = "0x" + strings.TrimPrefix(strings.ToLower(text), "0x")
		}
		return parseWhole(text)
	}
	number, ok := parse(cell)
	if !ok {
		number, ok = parse(undress(cell))
	}
	most := r.mostUnit
	if channel != "" {
		most = r.maxUnit(channel)
	}
	switch {
	case cell == "":
		r.rowFault("the unit ID is missing", "fill it in, or remove the row")
	case !ok && ambiguousNumber.MatchString(cell):
		r.rowFault(quote(cell)+" is ambiguous: those may be thousands or decimals", "write the digits alone")
	case !ok:
		r.rowFault(quote(cell)+" is not a unit ID", "write all its decimal digits, with no exponent, or 0x and hex")
	case number == 0 || number > uint64(most):
		r.rowFault(fmt.Sprintf("unit %d is out of range", number), fmt.Sprintf("use 1 to %d", most))
	default:
		return lmr.Unit(number), true
	}
	return 0, false
}

func (r *radioReader) readName(cell string) string {
	if len(cell) > maxTextLength {
		r.rowFault("the name is too long", fmt.Sprintf("keep it to %d octets", maxTextLength))
		return ""
	}
	if strings.ContainsAny(cell, "\n\t") {
		return strings.Join(strings.Fields(cell), " ")
	}
	return strings.Clone(cell) // or it would keep its whole row in memory
}

func (r *radioReader) readID(cell string) (string, bool) {
	if cell == "" {
		return "", true
	}
	id, err := normaliseID(cell)
	if err != nil {
		r.rowFault(quote(cell)+" is not an ID: "+err.Error(), idCure+", or leave it empty")
	}
	return id, err == nil
}

func (r *radioReader) readChannel(cell string) (string, bool) {
	if cell == "" {
		return "", true
	}
	if i, exact := slices.BinarySearch(r.channelNames, cell); exact {
		return r.channelNames[i], true
	}
	var matches []string
	for _, name := range r.channelNames {
		if strings.EqualFold(name, cell) {
			matches = append(matches, name)
		}
	}
	if len(matches) != 1 {
		r.rowFault("no channel is named "+quote(cell), suggest(cell, r.channelNames))
		return "", false
	}
	return matches[0], true
}

func (r *radioReader) readRights(cell string) []Right {
	if rights, known := r.rightsByCell[cell]; known || cell == "" {
		return rights
	}
	rights := []Right{}
	if !strings.EqualFold(cell, "none") {
		words := strings.FieldsFunc(cell, func(c rune) bool {
			return unicode.IsSpace(c) || strings.ContainsRune(",;|+[]", c)
		})
		if len(words) == 0 {
			r.rowFault(quote(cell)+" names no right", "write none, or leave the cell empty for the default")
			return nil
		}
		for _, word := range words {
			right, cure := findRight(word, allRights)
			if cure != "" {
				r.rowFault(quote(word)+" is not a right", cure)
				return nil
			}
			if !slices.Contains(rights, right) {
				rights = append(rights, right)
			}
		}
	}
	rights = slices.Clip(rights)
	r.rightsByCell[cell] = rights
	return rights
}

// claim checks that nothing else has a radio's unit ID or MCPTT ID. Two channels may each have a radio of one unit ID.
func (r *radioReader) claim(radio Radio) bool {
	if key, taken := r.units[radio.Unit]; taken {
		r.rowFault(fmt.Sprintf("unit %d is also %s in %s", radio.Unit, r.cite(key), r.file),
			"set that key to a unit ID that no radio has")
		return false
	}
	for _, other := range r.rowsByUnit[radio.Unit] {
		if other.channel == radio.Channel || other.channel == "" || radio.Channel == "" {
			r.rowFault(fmt.Sprintf("unit %d is also in row %d", radio.Unit, other.line), "keep one of the rows")
			return false
		}
	}
	r.rowsByUnit[radio.Unit] = append(r.rowsByUnit[radio.Unit], listedOn{radio.Channel, r.line})
	id := r.resolvedID(radio)
	if key, taken := r.ids[id]; taken {
		r.rowFault(fmt.Sprintf("%s is also the ID of %s in %s", quote(id), r.cite(key), r.file), "give each an ID of its own")
		return false
	}
	if line, taken := r.rowsByID[id]; taken {
		r.rowFault(fmt.Sprintf("%s is also the ID of row %d", quote(id), line),
			"give each an mcptt_id of its own, or list a radio that uses several channels once, with no channel")
		return false
	}
	r.rowsByID[id] = r.line
	return true
}

// resolvedID returns a listed radio's MCPTT ID. It still holds {channel} if the radio can have several.
func (c *Config) resolvedID(radio Radio) string {
	if radio.ID != "" {
		return radio.ID
	}
	channel := radio.Channel
	if len(c.Channels) == 1 {
		for only := range c.Channels {
			channel = cmp.Or(channel, only)
		}
	}
	return c.Radios.DefaultID(radio.Unit, channel)
}
