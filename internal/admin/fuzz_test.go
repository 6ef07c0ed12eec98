package admin

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"unicode"

	"crosspatch/internal/config"
)

func FuzzJournalQuery(f *testing.F) {
	f.Add("q=a+b&group=fire&kind=alert&from=2026-01-31T08:00:00Z&to=2026-02-01T08:00:00%2B10:00&before=9&limit=1000")
	f.Fuzz(func(t *testing.T, raw string) {
		query, err := journalQuery((&url.URL{RawQuery: raw}).Query())
		if err == nil && (query.Limit < 1 || query.Limit > maxPage) {
			t.Errorf("a page of %d was allowed", query.Limit)
		}
		if answer, _ := errors.AsType[refusal](err); err != nil && answer.status != http.StatusBadRequest {
			t.Errorf("the answer is %#v", err)
		}
	})
}

func FuzzOrder(f *testing.F) {
	f.Add(`{"by": "Control 1", "emergency": true}`)
	f.Add(`{"by": "=1+\u0007"} {}`)
	f.Add(`{} }`)
	f.Fuzz(func(t *testing.T, body string) {
		var order struct {
			By        string `json:"by"`
			Emergency bool   `json:"emergency"`
		}
		request := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
		if readOrder(httptest.NewRecorder(), request, &order) != nil {
			return
		}
		if strings.TrimSpace(body) != "" && len(body) <= maxOrderSize && !json.Valid([]byte(body)) {
			t.Errorf("%q was taken for JSON", body)
		}
		if by, err := operatorName(request, order.By); err == nil && strings.ContainsFunc(by, unicode.IsControl) {
			t.Errorf("the journal would say %q", by)
		}
	})
}

func FuzzNoHeaderStandsInForTheToken(f *testing.F) {
	f.Add("localhost", "Bearer x", "http://localhost", "same-origin")
	f.Add("[::1]:9379", "Basic YTpi", "", "")
	settings := config.Admin{Listen: netip.MustParseAddrPort("0.0.0.0:9379"), Token: "in none of the seeds, and long"}
	g := newGuard(func() config.Admin { return settings }, slog.New(slog.DiscardHandler))
	f.Fuzz(func(t *testing.T, host, authorization, origin, site string) {
		request := &http.Request{Host: host, Header: http.Header{
			"Authorization": {authorization}, "Origin": {origin}, "Sec-Fetch-Site": {site},
		}}
		if _, err := netip.ParseAddr((&url.URL{Host: host}).Hostname()); isLocal(request) && err != nil &&
			!strings.Contains(strings.ToUpper(host), "LOCALHOST") {
			t.Errorf("%q passes for this machine", host)
		}
		for _, needed := range []access{reader, visitor, operator} {
			if g.check(request, needed) == nil {
				t.Errorf("access %d was given", needed)
			}
		}
	})
}

func FuzzCSVRow(f *testing.F) {
	f.Add("=1+1;\t@x\r\n\"-2")
	f.Fuzz(func(t *testing.T, text string) {
		var file strings.Builder
		var entry Entry
		entry.User, entry.Detail = text, text
		if err := csv.NewWriter(&file).WriteAll([][]string{csvRow(entry)}); err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(strings.NewReader(file.String())).ReadAll()
		if err != nil || len(rows) != 1 || len(rows[0]) != len(csvHeading) {
			t.Fatalf("got %q, %v", rows, err)
		}
		for _, cell := range rows[0] {
			for piece := range strings.FieldsFuncSeq(cell, func(r rune) bool { return strings.ContainsRune(";\t\r\n", r) }) {
				if strings.IndexAny(strings.TrimLeft(piece, ` "`), "=+-@") == 0 {
					t.Errorf("a spreadsheet would run %q", piece)
				}
			}
		}
	})
}

// FuzzStatusAnswer is what `crosspatch status` does with whatever answers on the admin port.
func FuzzStatusAnswer(f *testing.F) {
	f.Add(`{"troubled": [{"name": "\u001b[2J", "emergency": true, "alerts": [{"user": "u", "latitude": 1}]}],
		"channels": [{"name": "a"}], "peers": [{"state": "down"}], "cluster": {"units": [{}]}, "reload_fault": "a\nb"}`)
	f.Fuzz(func(t *testing.T, answer string) {
		var status Status
		if json.Unmarshal([]byte(answer), &status) != nil {
			return
		}
		steers := func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }
		if text := status.String(); strings.ContainsFunc(text, steers) {
			t.Errorf("the terminal would be sent %q", text)
		}
	})
}
