package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// maxFaults bounds the report on a file that is wrong on every line.
const maxFaults = 200

// Fault is one thing wrong with the configuration file or the radio list.
type Fault struct {
	File string
	// Line counts from 1. It is 0 if the file could not be read.
	Line int
	// Key is the setting at fault, with dots between levels, or the row of the radio list.
	Key     string
	Message string
	Cure    string
}

func (f Fault) Error() string {
	text := f.File
	if f.Line > 0 {
		text += ":" + strconv.Itoa(f.Line)
	}
	if f.Key != "" {
		text += ": " + hidePassword(f.Key)
	}
	text += ": " + f.Message
	if f.Cure != "" {
		text += "; " + f.Cure
	}
	return printable(text)
}

// Faults is the error that Load returns: everything that it found wrong, one fault to a line.
type Faults []Fault

func (faults Faults) Error() string {
	lines := make([]string, len(faults))
	for i, fault := range faults {
		lines[i] = fault.Error()
	}
	return strings.Join(lines, "\n")
}

// report collects faults, and knows the line of each key of the configuration file.
type report struct {
	file    string
	lines   map[string]int
	faults  Faults
	omitted int
	// unread holds the keys whose values could not be decoded. Later checks on them would only repeat the fault.
	unread map[string]bool
}

func newReport(file string) *report {
	return &report{file: file, lines: map[string]int{}, unread: map[string]bool{}}
}

func (r *report) add(fault Fault) {
	if len(r.faults) == maxFaults {
		r.omitted++
		return
	}
	r.faults = append(r.faults, fault)
}

// fault reports on a key, at its line or, if the file lacks it, at the line of its section.
func (r *report) fault(key, message, cure string) {
	line := 0
	for k := key; k != ""; k = parentKey(k) {
		if r.unread[k] {
			return
		}
		line = cmp.Or(line, r.lines[k])
	}
	r.add(Fault{File: r.file, Line: max(line, 1), Key: key, Message: message, Cure: cure})
}

// given reports whether the file has the key.
func (r *report) given(key string) bool { return r.lines[key] > 0 }

// cite names a key and its line, for a fault that involves two places.
func (r *report) cite(key string) string {
	if !r.given(key) {
		return key + " (by default)"
	}
	return fmt.Sprintf("%s (line %d)", hidePassword(key), r.lines[key])
}

func (r *report) err() error {
	if len(r.faults) == 0 {
		return nil
	}
	faults := slices.Clone(r.faults)
	slices.SortStableFunc(faults, func(a, b Fault) int {
		switch a.File {
		case b.File:
			return cmp.Compare(a.Line, b.Line)
		case r.file:
			return -1
		default:
			return 1
		}
	})
	if r.omitted > 0 {
		faults = append(faults, Fault{
			File: r.file, Message: fmt.Sprintf("%d more faults are not shown", r.omitted),
			Cure: "mend those above and check again",
		})
	}
	return faults
}

func childKey(parent, name string) string {
	if parent == "" {
		return name
	}
	return parent + "." + name
}

func itemKey(list string, index int) string { return list + "[" + strconv.Itoa(index) + "]" }

func parentKey(key string) string { return key[:max(strings.LastIndexAny(key, ".["), 0)] }

var passwordInURI = regexp.MustCompile(`(:[^:@]*):[^@]*@`)

func hidePassword(text string) string { return passwordInURI.ReplaceAllString(text, "$1:...@") }

// quote shows a value from the file in a message: short, and without the password of a URI.
func quote(value string) string {
	value = hidePassword(value)
	const longest = 80
	if len(value) > longest {
		value = strings.ToValidUTF8(value[:longest], "") + "..."
	}
	return strconv.Quote(value)
}

// printable escapes what a terminal would act on or hide.
func printable(text string) string {
	var out strings.Builder
	for _, c := range text {
		if unicode.IsPrint(c) {
			out.WriteRune(c)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(c), "'"))
		}
	}
	return out.String()
}
