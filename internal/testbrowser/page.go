//go:build browser

package testbrowser

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/peer/peer/internal/testgen"
)

// pollPause leaves the processor to the page.
const pollPause = 25 * time.Millisecond

// Page is the one tab of a browser. A step that fails ends the test, and so does an exception that the page does not catch.
type Page struct {
	t   testing.TB
	ctx context.Context //nolint:containedctx // chromedp keeps the tab in it

	mu      sync.Mutex
	console []string
}

// Open starts a browser with a new profile, which ends with the test. A flag is as on Chromium's command line.
func Open(t testing.TB, flags ...string) *Page {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1200, 900), chromedp.WSURLReadTimeout(testgen.Patience))
	for _, flag := range flags {
		if name, value, has := strings.Cut(strings.TrimPrefix(flag, "--"), "="); has {
			options = append(options, chromedp.Flag(name, value))
		} else {
			options = append(options, chromedp.Flag(name, true))
		}
	}
	ctx, kill := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, leave := chromedp.NewContext(ctx)
	p := &Page{t: t, ctx: ctx}
	var listening sync.WaitGroup
	t.Cleanup(func() {
		leave()
		kill()
		if listening.Wait(); t.Failed() {
			t.Logf("the browser's console: %q", p.Console())
		}
	})
	testgen.Check(t, chromedp.Do(ctx))
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			} else if m.Type == chromedp.ConsoleException {
				t.Errorf("the page threw %s, at %s:%d", m.Text, m.URL, m.Line+1)
			}
			p.mu.Lock()
			p.console = append(p.console, fmt.Sprint(m.Type, ": ", m.Text))
			p.mu.Unlock()
		}
	})
	return p
}

// Console returns what the page and the browser have logged, each as "type: text".
func (p *Page) Console() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.console)
}

func try[T any](p *Page, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(p.ctx, testgen.Patience)
	defer cancel()
	return chromedp.Run(ctx, action)
}

// Run does any of chromedp's actions.
func Run[T any](p *Page, action chromedp.Action[T]) T {
	p.t.Helper()
	result, err := try(p, action)
	testgen.Check(p.t, err)
	return result
}

// Eval returns the value of a JavaScript expression, or of the promise that it gives.
func Eval[T any](p *Page, expression string) T {
	p.t.Helper()
	return Run(p, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

// Do runs JavaScript for its effect.
func (p *Page) Do(script string) {
	p.t.Helper()
	Eval[chromedp.Void](p, script)
}

// Go loads a URL, as if it had been typed.
func (p *Page) Go(url string) {
	p.t.Helper()
	Run(p, chromedp.Navigate(url))
}

// Await waits until a JavaScript expression is truthy. It may throw until then, and the tab may load another page.
func (p *Page) Await(expression string) {
	p.t.Helper()
	testgen.Eventually(p.t, expression, func() error {
		ok, err := try(p, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		if !ok {
			time.Sleep(pollPause)
			text, _ := try(p, chromedp.Evaluate[string]("document.body.innerText"))
			return fmt.Errorf("the page says %.2000q (error: %w)", text, err)
		}
		return nil
	})
}

// AwaitText waits until an element that matches a CSS selector shows some text.
func (p *Page) AwaitText(selector, text string) {
	p.t.Helper()
	p.Await(fmt.Sprintf("[...document.querySelectorAll(%q)].some((e) => e.checkVisibility() && e.innerText.includes(%q))", selector, text))
}

// Click waits for an element to show, and clicks it with the mouse.
func (p *Page) Click(selector string) {
	p.t.Helper()
	Run(p, chromedp.Click(chromedp.CSS(selector), chromedp.NodeVisible))
}

// Type presses keys in whatever has the focus. Tab is \t and Enter is \r; chromedp's package kb has the others.
func (p *Page) Type(keys string) {
	p.t.Helper()
	Run(p, chromedp.KeyEvent(keys))
}

// Paste pastes the clipboard into whatever has the focus.
func (p *Page) Paste() {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Commands: []string{"paste"}})
	testgen.Check(p.t, err)
}

// Choose gives files to an input, as its dialog would.
func (p *Page) Choose(selector string, paths ...string) {
	p.t.Helper()
	Run(p, chromedp.SetUploadFiles(chromedp.CSS(selector), paths))
}

// Drop drags files or folders from the desktop to the top left of the page.
func (p *Page) Drop(paths ...string) {
	p.t.Helper()
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1}
	for _, step := range []input.DispatchDragEventType{input.DispatchDragEventTypeDragEnter, input.DispatchDragEventTypeDragOver, input.DispatchDragEventTypeDrop} {
		_, err := chromedp.Call(p.ctx, input.DispatchDragEvent, input.DispatchDragEventParams{Type: step, X: 20, Y: 20, Data: data})
		testgen.Check(p.t, err)
	}
}

// Download has the browser save what begin makes it download, and returns the path once the file is whole.
func (p *Page) Download(name string, begin func()) string {
	p.t.Helper()
	dir := p.t.TempDir()
	_, err := chromedp.CallBrowser(p.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir})
	testgen.Check(p.t, err)
	begin()
	path := filepath.Join(dir, name)
	testgen.Eventually(p.t, "the download", func() error {
		if _, err := os.Stat(path); err != nil {
			return err
		}
		all, err := os.ReadDir(dir)
		if len(all) > 1 { // Chromium makes an empty file of that name, and then moves the real one over it
			return fmt.Errorf("the folder has %v", all)
		}
		return err
	})
	return path
}

// Resize sets the size of the viewport, in CSS pixels.
func (p *Page) Resize(width, height int64) {
	p.t.Helper()
	Run(p, chromedp.EmulateViewport(width, height))
}

// Prefer sets the user's colour scheme: light or dark.
func (p *Page) Prefer(scheme string) {
	p.t.Helper()
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features})
	testgen.Check(p.t, err)
}

// Screenshot saves the viewport as a PNG.
func (p *Page) Screenshot(path string) {
	p.t.Helper()
	testgen.Check(p.t, os.WriteFile(path, Run(p, chromedp.CaptureScreenshot()), 0o600))
}
