package config

import (
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// parseDocument returns the top node of the file's one YAML document.
func parseDocument(file, text string) (*yaml.Node, *Fault) {
	// Text copied from a web page has these. The parser would take them as part of a key.
	if at := noBreakSpace.FindStringIndex(text); at != nil {
		return nil, &Fault{File: file, Line: lineAt(text, at[0]), Message: "there is a no-break space beside the key",
			Cure: "retype the line with plain spaces"}
	}
	documents, err := parseYAML(text)
	switch {
	case err != nil:
		return nil, syntaxFault(file, text, err)
	case len(documents) == 0:
		return nil, &Fault{File: file, Line: 1, Message: "the file has no settings",
			Cure: "crosspatch init writes a file to start from"}
	case len(documents) > 1:
		return nil, &Fault{File: file, Line: documents[1].Line, Message: "a second YAML document begins here",
			Cure: "remove the --- line above it"}
	}
	return documents[0], nil
}

func parseYAML(text string) ([]*yaml.Node, error) {
	var documents []*yaml.Node
	parser := yaml.NewDecoder(strings.NewReader(text))
	for len(documents) < 2 {
		var document yaml.Node
		if err := parser.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if len(document.Content) == 1 && !isNull(document.Content[0]) {
			documents = append(documents, document.Content[0])
		}
	}
	return documents, nil
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

var (
	syntaxError   = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
	tabIndent     = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)
	noBreakSpace  = regexp.MustCompile(`(?m)^ *([\w-]+:)?\x{a0}`)
)

func syntaxFault(file, text string, err error) *Fault {
	if anchor := unknownAnchor.FindStringSubmatch(err.Error()); anchor != nil {
		// The parser's own message would show a password that begins with a star.
		return &Fault{File: file, Line: lineAt(text, max(strings.Index(text, "*"+anchor[1]), 0)),
			Message: "a value that begins with * names no anchor", Cure: "put it in quotes"}
	}
	if at := tabIndent.FindStringIndex(text); at != nil {
		return &Fault{File: file, Line: lineAt(text, at[0]), Message: "the line is indented with a tab",
			Cure: "indent with plain spaces"}
	}
	parts := syntaxError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	fault := &Fault{File: file, Line: max(line, 1), Message: "not valid YAML: " + parts[2],
		Cure: "check the indentation, the space after each colon, and the brackets and quotes, here and just above"}
	switch {
	case strings.Contains(parts[2], "expected key"):
		fault.Line = firstBrokenLine(text, fault.Line, err)
	case strings.Contains(parts[2], "expected ','"):
		fault.Line = line + 1 // the parser counts from 0 for these
		fault.Cure = "close the bracket that opens here, and put values that hold brackets or commas in quotes"
	case strings.Contains(parts[2], "escape"), strings.Contains(parts[2], "hexdecimal"):
		fault.Cure = "put a value that holds a backslash in single quotes"
	}
	return fault
}

// firstBrokenLine finds the line that causes err, for which the parser names only the start of the section.
func firstBrokenLine(text string, from int, err error) int {
	lines := strings.SplitAfter(text, "\n")
	low, high := min(from, len(lines)), len(lines)
	for low < high {
		middle := (low + high) / 2
		if _, got := parseYAML(strings.Join(lines[:middle], "")); got != nil && got.Error() == err.Error() {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}

// onlySection blanks every line outside one top-level section, so that it parses whatever is wrong elsewhere.
func onlySection(text, name string) string {
	var out strings.Builder
	inside := false
	for line := range strings.Lines(text) {
		if !strings.ContainsAny(line[:1], " \t\n#") {
			inside = strings.HasPrefix(line, name+":")
		}
		if !inside {
			line = "\n"
		}
		out.WriteString(line)
	}
	return out.String()
}
