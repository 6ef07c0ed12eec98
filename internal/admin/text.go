package admin

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"crosspatch/iwf"
)

// String gives the status for a terminal, emergencies first.
func (s Status) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i := range cells {
			cells[i] = printable(cells[i])
		}
		_, _ = fmt.Fprintln(table, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	if open := s.openRows(); len(open) == 0 {
		row("No open emergency or alert.")
	} else {
		row("OPEN", "GROUP", "WHO", "FOR", "POSITION", "DELIVERY")
		for _, cells := range open {
			row(cells...)
		}
	}
	row()
	row("CHANNEL", "DRIVER", "LINK", "FOR", "NOTE")
	for _, ch := range s.Channels {
		link, note := "DOWN", ch.Reason
		if ch.Up {
			link, note = "up", ""
		}
		if ch.Level != nil {
			note = fmt.Sprintf("speech at %.0f dBFS", *ch.Level)
		}
		row(ch.Name, ch.Driver, link, s.age(ch.Since), note)
	}
	row()
	row("PEER", "LINK", "FOR", "ADDRESS")
	for _, peer := range s.Peers {
		row(peer.Name, strings.Replace(peer.State, "down", "DOWN", 1), s.age(peer.Since), peer.Address)
	}
	row()
	for _, cells := range s.clusterRows() {
		row(cells...)
	}
	row(fmt.Sprintf("Running for %s. Calls up: %d, of %d at most.", s.age(s.Started), s.Calls, s.CallLimit))
	if s.StoreFault != "" {
		row("The stored state needs attention: " + s.StoreFault)
	}
	if s.ReloadFault != "" {
		row("The new configuration was refused, and the last good one stays in force:")
		for line := range strings.SplitSeq(s.ReloadFault, "\n") {
			row("  " + line)
		}
	}
	_ = table.Flush()
	return text.String()
}

func (s Status) clusterRows() (rows [][]string) {
	cluster := s.Cluster
	if cluster == nil {
		return nil
	}
	rows = append(rows, []string{"UNIT", "OWNER", "GROUPS", "CHANNELS"})
	for _, unit := range cluster.Units {
		owner := cmp.Or(unit.Owner, "NOBODY")
		rows = append(rows, []string{unit.Name, owner, fmt.Sprint(unit.Groups), strings.Join(unit.Channels, ", ")})
	}
	rows = append(rows, nil, []string{fmt.Sprintf("This is node %s, of %s. The others show their own emergencies.",
		cluster.Node, strings.Join(cluster.Nodes, ", "))})
	if !cluster.Connected {
		rows = append(rows, []string{fmt.Sprintf("It is CUT OFF (%s). Records unsent: %d.", cluster.Fault, cluster.Unsent)})
	}
	if cluster.Fenced {
		rows = append(rows, []string{"It was paused, and will not key a transmitter until it knows what it owns."})
	}
	return rows
}

func (s Status) openRows() (rows [][]string) {
	add := func(kind, where string, incidents []iwf.IncidentView) {
		for _, i := range incidents {
			position := "not known"
			if i.Latitude != nil && i.Longitude != nil {
				position = fmt.Sprintf("%.5f, %.5f", *i.Latitude, *i.Longitude)
			}
			rows = append(rows, []string{kind, where, cmp.Or(i.Name, i.User), s.age(i.Since), position, delivery(i)})
		}
	}
	for _, group := range s.Troubled {
		add("emergency", group.Name, group.Emergencies)
		add("alert", group.Name, group.Alerts)
		if group.Emergency && len(group.Emergencies) == 0 {
			rows = append(rows, []string{"emergency", group.Name, "the whole group", "-", "-", "-"})
		}
		if group.ImminentPeril {
			rows = append(rows, []string{"imminent peril", group.Name, "the whole group", "-", "-", "-"})
		}
	}
	for _, call := range s.PrivateCalls {
		add("emergency", "(private call)", call.Emergencies)
		if call.Emergency && len(call.Emergencies) == 0 {
			rows = append(rows, []string{"emergency", "(private call)", call.Radio, s.age(call.Since), "-", "-"})
		}
	}
	return rows
}

func delivery(i iwf.IncidentView) string {
	switch {
	case i.Cancelling:
		return "cancel under way"
	case i.Refused:
		return "REFUSED by MCPTT"
	case i.Channel == "":
		return "from MCPTT"
	case i.Delivered:
		return "MCPTT has it"
	}
	return "NOT YET DELIVERED"
}

func (s Status) age(since time.Time) string { return s.Time.Sub(since).Round(time.Second).String() }

// printable keeps a user's name from steering the terminal.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		if !unicode.IsGraphic(c) {
			return '?'
		}
		return c
	}, text)
}
