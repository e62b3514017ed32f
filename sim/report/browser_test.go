//go:build browser

package report

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testbrowser"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/sim/scenario"
)

// With no network, the page shows that it needs nothing else, and the browser can call nobody.
func TestMain(m *testing.M) {
	testproc.Isolate()
	m.Run()
}

// slide moves the slider as a user would, and gives what the page then says.
const slide = `
const said = [0, 1e9].map((at) => {
  const slider = document.getElementById("time");
  slider.value = at;
  slider.dispatchEvent(new Event("input"));
  return document.getElementById("status").value;
});
const canvas = document.getElementById("graph");
const drawn = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean);
[...said, drawn, document.querySelectorAll("img").length].join(" | ")`

func TestTheSliderShowsContentSpreadingAndNamesStayText(t *testing.T) {
	const hostile = `</script><img src=x>`
	s, err := scenario.Source{Name: "test", Text: fmt.Sprintf(`
name = %[1]q
duration = "10s"
topology.kind = "line"
world.hub = %[1]q
latency.%[1]q.%[1]q = "5ms"
group = [{name = "all", count = 4}]
content = [{name = "file", size = "3MiB"}]
fetch = [{content = "file", at = "1s"}]`, hostile)}.Parse()
	testgen.Check(t, err)
	result, world, err := s.Run(t.Context(), scenario.Options{Record: true})
	testgen.Check(t, err)
	var page strings.Builder
	testgen.Check(t, Run(&page, result, world, hostile, hostile))

	dir := testgen.Files{"page.html": page.String()}.Write(t, t.TempDir())
	browser := testbrowser.Open(t)
	browser.Go("file://" + filepath.Join(dir, "page.html"))
	if said := testbrowser.Eval[string](browser, slide); said != "at 0.0 s: 4 online, 0 connections, 1 with a whole copy | at 10.0 s: 4 online, 3 connections, 4 with a whole copy | true | 0" {
		t.Errorf("the page says %q", said)
	}
}
