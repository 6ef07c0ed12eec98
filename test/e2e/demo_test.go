package e2e

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"crosspatch/internal/testenv"
	"crosspatch/media"
)

func syllablesFile(t *testing.T, count int) string {
	path := filepath.Join(t.TempDir(), "speech.wav")
	must(t, media.WriteWAV(path, syllables(count), 8000))
	return path
}

func TestDemoTellsItsStoryWithTheUsersSpeech(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	story, err := exec.Command(binary, "demo", "--wav", syllablesFile(t, 4), "--out", dir).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, story)
	}
	for _, text := range []string{
		"-> MEG 2: in-progress", "-> MEA 3: emergency-alert-initiated", "40.0150, -105.2705", "MEG 3: cancel-pending -> MEG 1",
	} {
		if !strings.Contains(string(story), text) {
			t.Errorf("the story lacks %q:\n%s", text, story)
		}
	}
	heard := got(filepath.Glob(filepath.Join(dir, "*.wav"))).orFail(t)
	if len(heard) != 3 {
		t.Fatalf("recordings: %v", heard)
	}
	for _, path := range heard {
		expectSyllables(t, got(media.ReadSpeech(path)).orFail(t), 4)
	}
}

func TestAlertRules(t *testing.T) {
	t.Parallel()
	command := exec.Command(testenv.Server(t, "promtool"), "test", "rules", "prometheus-rules-test.yml")
	command.Dir = filepath.Join(testenv.Root(t), "configs")
	if out, err := command.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

// runBeside runs a program until the test ends.
func runBeside(t *testing.T, program string, args ...string) {
	t.Helper()
	var output logBuffer
	command := exec.Command(program, args...)
	command.Stdout, command.Stderr = &output, &output
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, command.Start())
	t.Cleanup(func() {
		_ = command.Process.Signal(syscall.SIGTERM)
		if err := command.Wait(); err != nil || t.Failed() {
			t.Errorf("%s: %v\n%s", program, err, &output)
		}
	})
}

func fetch(address string) []byte {
	response, err := http.Get(address)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return body
}

func TestDashboardQueriesAnswerOnARealPrometheus(t *testing.T) {
	t.Parallel()
	read := func(path ...string) []byte {
		return got(os.ReadFile(filepath.Join(testenv.Root(t), filepath.Join(path...)))).orFail(t)
	}
	dir, demo, prometheus := t.TempDir(), loopback(freePort(t)), loopback(freePort(t))
	settings := filepath.Join(dir, "prometheus.yml")
	must(t, os.WriteFile(settings, []byte(
		"scrape_configs:\n- {job_name: crosspatch, scrape_interval: 1s, static_configs: [{targets: ['"+demo+"']}]}\n"), 0o600))
	runBeside(t, testenv.Server(t, "prometheus"), "--config.file", settings, "--storage.tsdb.path", dir, "--web.listen-address", prometheus)
	runBeside(t, binary, "demo", "--serve", "--listen", demo, "--wav", syllablesFile(t, 2), "--out", dir)

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(t, json.Unmarshal(read("configs", "grafana-dashboard.json"), &dashboard))
	if len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			query := strings.NewReplacer("$instance", ".+", "$__rate_interval", "1m").Replace(target.Expr)
			testenv.Eventually(t, "there is an answer to "+query, func() bool {
				var answer struct{ Data struct{ Result []any } }
				body := fetch("http://" + prometheus + "/api/v1/query?query=" + url.QueryEscape(query))
				return json.Unmarshal(body, &answer) == nil && len(answer.Data.Result) > 0
			})
		}
	}

	served, manual := string(fetch("http://"+demo+"/metrics")), string(read("docs", "operations.md"))
	// A gateway that stands alone serves no cluster metrics, so rules are held to the list of all.
	promised := "\n" + string(read("api", "metrics.txt"))
	for _, name := range regexp.MustCompile(`crosspatch_\w+`).FindAllString(string(read("configs", "prometheus-rules.yml")), -1) {
		if !strings.Contains(promised, "\n"+name+"{") {
			t.Errorf("a rule uses %s, which the gateway does not serve", name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE crosspatch_(\w+)`).FindAllStringSubmatch(served, -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("docs/operations.md does not list %s", match[1])
		}
	}
}
