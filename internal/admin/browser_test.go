package admin_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"crosspatch/internal/testenv"
)

// browser is a tab of headless Chromium on a site's console. Any script error or policy violation fails the test.
type browser struct {
	*site
	tab context.Context
}

func (s *site) browse(url string) *browser {
	s.t.Helper()
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Tool(s.t, "chromium")), chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun,
		// No name resolves but the one that tests use for a remote gateway, so Chromium cannot call home.
		chromedp.Flag("host-resolver-rules", "MAP gateway.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	}
	for _, flag := range []string{
		"disable-quic", "disable-background-networking", "disable-component-update", "disable-sync",
		"disable-dev-shm-usage", "no-proxy-server", "mute-audio", "hide-scrollbars",
	} {
		options = append(options, chromedp.Flag(flag, true))
	}
	options = append(options, chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	allocator, stop := chromedp.NewExecAllocator(s.ctx, options...)
	tab, closeTab := chromedp.NewContext(allocator)
	b := &browser{s, tab}
	var watching sync.WaitGroup
	s.t.Cleanup(func() {
		closeTab()
		stop()
		watching.Wait()
	})
	b.do(chromedp.EmulateViewport(1280, 800))
	messages := chromedp.Console(tab)
	watching.Go(func() {
		for message, err := range messages {
			// Tests provoke refusals, and Chromium reports each.
			refusal := strings.Contains(message.Text, "Failed to load resource")
			if err == nil && message.Type != chromedp.ConsoleDebug && !refusal {
				s.t.Errorf("the browser says: %s: %s", message.Type, message.Text)
			}
		}
	})
	b.do(chromedp.Navigate(url))
	b.see("#connection", "● Live")
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	b.must(chromedp.Do(b.tab, steps...))
}

// await returns once a script's expression is true.
func (b *browser) await(expression string) {
	b.t.Helper()
	b.eventually(expression, func() bool {
		met, err := chromedp.Run(b.tab, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		return err == nil && met
	})
}

// see returns once a visible element holds every text.
func (b *browser) see(selector string, texts ...string) {
	b.t.Helper()
	condition := "e.checkVisibility()"
	for _, text := range texts {
		condition += fmt.Sprintf(" && e.textContent.includes(%q)", text)
	}
	b.await(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => %s)", selector, condition))
}

func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// search uses the shortcut to the search box. press would type the slash even though the page has taken it.
func (b *browser) search(keys string) {
	b.t.Helper()
	slash := input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"}
	_, err := chromedp.Call(b.tab, input.DispatchKeyEvent, slash)
	b.must(err)
	b.press(keys)
}

// activate presses Tab until the focus is on the control with this label, and then Enter.
func (b *browser) activate(label string) {
	b.t.Helper()
	b.tabTo(label)
	b.press(kb.Enter)
}

func (b *browser) tabTo(label string) {
	b.t.Helper()
	const mostTabs = 100
	for range mostTabs {
		focused, err := chromedp.Run(b.tab, chromedp.Evaluate[string](
			`(e => e === document.body ? "" : e.ariaLabel ?? e.textContent)(document.activeElement)`))
		b.must(err)
		if strings.Contains(focused, label) {
			return
		}
		b.press(kb.Tab)
	}
	b.t.Fatalf("the keyboard does not reach %q", label)
}

// inspect checks that the page fits a phone and a desktop. With CROSSPATCH_SCREENSHOTS set, it saves both there.
func (b *browser) inspect(name string) {
	b.t.Helper()
	for _, width := range []int64{360, 1280} {
		b.do(chromedp.EmulateViewport(width, 800))
		used, err := chromedp.Run(b.tab, chromedp.Evaluate[int64]("document.documentElement.scrollWidth"))
		b.must(err)
		if used > width {
			b.t.Errorf("%s needs %d pixels on a screen of %d", name, used, width)
		}
		if folder := os.Getenv("CROSSPATCH_SCREENSHOTS"); folder != "" {
			image, err := chromedp.Run(b.tab, chromedp.FullScreenshot(100))
			b.must(err)
			b.must(os.WriteFile(filepath.Join(folder, fmt.Sprintf("%s-%d.png", name, width)), image, 0o600))
		}
	}
}
