package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"crosspatch/internal/store"
)

// maxPage is the most entries that one search returns.
const maxPage = 1000

// Entry is a line of the journal, or a note, in the form of the API.
type Entry struct {
	store.Entry
	DurationMS float64 `json:"duration_ms,omitempty"`
}

func entryOf(stored store.Entry) Entry {
	entry := Entry{stored, float64(stored.Duration.Microseconds()) / 1000}
	entry.Duration = 0 // leaves out the stored form, which is in nanoseconds
	return entry
}

// journalPage is the answer of /api/v1/journal.
type journalPage struct {
	Entries []Entry `json:"entries"`
	// Fault, if not empty, says why entries may be missing.
	Fault string `json:"fault"`
}

func (s *Server) journal(ctx context.Context, r *http.Request) (journalPage, error) {
	page := journalPage{Entries: []Entry{}}
	query, err := journalQuery(r.URL.Query())
	if err != nil {
		return page, err
	}
	err = s.search(ctx, func() {
		entries, fault := s.gateway.Journal(query)
		for _, entry := range entries {
			page.Entries = append(page.Entries, entryOf(entry))
		}
		if fault != nil {
			page.Fault = fault.Error()
		}
	})
	return page, err
}

var journalParameters = []string{"q", "group", "kind", "from", "to", "before", "limit"}

func journalQuery(values url.Values) (query store.Query, err error) {
	// A mistyped filter must not pass for one that everything matches.
	for name := range values {
		if !slices.Contains(journalParameters, name) {
			return query, badRequest("%.40q is not a parameter; use %s", name, strings.Join(journalParameters, ", "))
		}
	}
	query = store.Query{Text: values.Get("q"), Group: values.Get("group"), Kind: values.Get("kind")}
	for name, moment := range map[string]*time.Time{"from": &query.From, "to": &query.To} {
		if text := values.Get(name); text != "" {
			if *moment, err = time.Parse(time.RFC3339, text); err != nil {
				return query, badRequest("%s must be a time such as 2026-01-31T08:00:00Z", name)
			}
		}
	}
	if query.Before, err = strconv.ParseUint(cmp.Or(values.Get("before"), "0"), 10, 64); err != nil {
		return query, badRequest("before must be the seq of an entry")
	}
	query.Limit, err = strconv.Atoi(cmp.Or(values.Get("limit"), "100"))
	if err != nil || query.Limit < 1 || query.Limit > maxPage {
		return query, badRequest("limit must be a number from 1 to %d", maxPage)
	}
	return query, nil
}

// exportJournal sends every entry that matches, a page at a time.
func (s *Server) exportJournal(w http.ResponseWriter, r *http.Request) error {
	query, err := journalQuery(r.URL.Query())
	if err != nil {
		return err
	}
	query.Limit = maxPage
	// Without the byte order mark, Excel would not read UTF-8.
	buffer := bytes.NewBufferString("\ufeff")
	table := csv.NewWriter(buffer)
	table.UseCRLF = true
	rows := [][]string{csvHeading}
	for first := true; ; first = false {
		var entries []store.Entry
		var fault error
		err := s.search(r.Context(), func() { entries, fault = s.gateway.Journal(query) })
		if err = cmp.Or(err, fault); err != nil && first {
			return err
		} else if err != nil {
			panic(http.ErrAbortHandler) // breaks the download, which must not pass for the whole journal
		}
		for _, entry := range entries {
			rows, query.Before = append(rows, csvRow(entryOf(entry))), entry.Seq
		}
		_ = table.WriteAll(rows)
		offerDownload(w, "text/csv; charset=utf-8", "crosspatch-journal.csv")
		if !send(w, buffer.Bytes()) || len(entries) < maxPage {
			return nil
		}
		rows = rows[:0]
		buffer.Reset()
	}
}

var csvHeading = []string{
	"seq", "time", "kind", "group", "user", "name", "channel", "unit", "by", "detail", "latitude", "longitude",
	"duration_ms", "call",
}

func csvRow(e Entry) []string {
	var unit, duration string
	if e.Unit != 0 {
		unit = strconv.FormatUint(uint64(e.Unit), 10)
	}
	if e.DurationMS != 0 {
		duration = strconv.FormatFloat(e.DurationMS, 'f', 1, 64)
	}
	return []string{
		strconv.FormatUint(e.Seq, 10), e.Time.UTC().Format("2006-01-02T15:04:05.000Z"), e.Kind, inert(e.Group),
		inert(e.User), inert(e.Name), inert(e.Channel), unit, inert(e.By), inert(e.Detail),
		degrees(e.Latitude), degrees(e.Longitude), duration, e.Call,
	}
}

func degrees(value *float64) string {
	if value == nil {
		return ""
	}
	return strconv.FormatFloat(*value, 'f', 6, 64)
}

// formulaStart finds where a spreadsheet could begin a formula. Some split cells at semicolons, tabs or line ends,
// whatever the quotes.
var formulaStart = regexp.MustCompile(`(^|[;\t\r\n])((?:[\p{Z}"]|[^\P{C}\t\r\n])*[-+=@－＋＝＠])`)

// inert marks as text whatever a spreadsheet would otherwise run.
func inert(text string) string { return formulaStart.ReplaceAllString(text, "$1'$2") }
