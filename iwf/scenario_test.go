package iwf_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"
)

const scenarioFolder = "testdata/scenarios"

// TestScenarios runs the text scenarios. After a deliberate change, run it with -rewrite and read the difference.
func TestScenarios(t *testing.T) {
	datadriven.Walk(t, scenarioFolder, func(t *testing.T, path string) {
		var s *stage
		finish := func() {
			if s != nil {
				s.checkNothingLingers()
			}
		}
		datadriven.RunTest(t, path, func(t *testing.T, directive *datadriven.TestData) string {
			line := lineOf(directive)
			if directive.Cmd != "scenario" {
				return strings.Join(s.do(line), "\n")
			}
			finish()
			s = newStage(t, strings.Fields(line)[2:])
			s.script = []string{line}
			for given := range strings.Lines(directive.Input) {
				s.do(strings.TrimSpace(given))
			}
			return ""
		})
		finish()
	})
}

func lineOf(directive *datadriven.TestData) string {
	line := directive.Cmd
	for _, argument := range directive.CmdArgs {
		if line += " " + argument.Key; len(argument.Vals) > 0 {
			line += "=" + strings.Join(argument.Vals, ",")
		}
	}
	return line
}

// scenarioNames returns every scenario as file/name.
func scenarioNames(t *testing.T) map[string]bool {
	paths, _ := filepath.Glob(scenarioFolder + "/*.txt")
	names, heading := map[string]bool{}, regexp.MustCompile(`(?m)^scenario (\S+)`)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range heading.FindAllSubmatch(text, -1) {
			name := strings.TrimSuffix(filepath.Base(path), ".txt") + "/" + string(match[1])
			if names[name] {
				t.Errorf("two scenarios are called %s", name)
			}
			names[name] = true
		}
	}
	return names
}

func TestEachConformanceRowNamesAScenario(t *testing.T) {
	page, err := os.ReadFile("../docs/conformance.md")
	if err != nil {
		t.Fatal(err)
	}
	names, quoted := scenarioNames(t), regexp.MustCompile("`([^`]+)`")
	rows, inTable := 0, false
	for line := range strings.Lines(string(page)) {
		cells := strings.Split(strings.TrimSpace(line), "|")
		if len(cells) < 3 || strings.HasPrefix(line, "|--") {
			inTable = inTable && len(cells) >= 3
			continue
		}
		last := strings.TrimSpace(cells[len(cells)-2])
		if !inTable {
			inTable = last == "Scenario"
			continue
		}
		rows++
		cited := quoted.FindAllStringSubmatch(last, -1)
		if len(cited) == 0 {
			t.Errorf("no scenario is named in %s", line)
		}
		for _, match := range cited {
			if !names[match[1]] {
				t.Errorf("there is no scenario %s", match[1])
			}
		}
	}
	if rows == 0 {
		t.Error("the page has no table of scenarios")
	}
}
