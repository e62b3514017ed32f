package gateway

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
)

const rowsPerPage = 5000

var (
	//go:embed page.html
	pageText string
	pageForm = template.Must(template.New("").Parse(pageText))
)

// page is a listing or, with Confirm, a question.
type page struct {
	Title         string
	Lines         []line
	Next, Confirm string
}

type line struct{ Name, Href, Note string }

func (x *exchange) listing(ctx context.Context, folder Item, site []string) error {
	rows, err := folder.List(ctx)
	if err != nil {
		return err
	}
	slices.SortFunc(rows, func(a, b Row) int {
		if a.Folder == b.Folder {
			return cmp.Compare(a.Name, b.Name)
		} else if a.Folder {
			return -1
		}
		return 1
	})
	kept := url.Values{}
	if k := x.r.URL.Query().Get("k"); k != "" {
		kept.Set("k", k)
	}
	href := func(to string) string { return strings.TrimSuffix("./"+escape(to)+"?"+kept.Encode(), "?") }

	inside := strings.Join(x.address.segments[len(site):], "/")
	p := page{Title: plaintext.Line(cmp.Or(inside, folder.Name, "/"))}
	if inside != "" {
		p.Lines = append(p.Lines, line{Name: "../", Href: href("../")})
	}
	from, _ := strconv.Atoi(x.r.URL.Query().Get("from"))
	from = min(max(from, 0), len(rows))
	for _, row := range rows[from:min(from+rowsPerPage, len(rows))] {
		p.Lines = append(p.Lines, row.line(href))
	}
	if from+rowsPerPage < len(rows) {
		kept.Set("from", strconv.Itoa(from+rowsPerPage))
		p.Next = href("")
	}
	return x.show(http.StatusOK, p)
}

func (r Row) line(href func(string) string) line {
	l := line{Name: plaintext.Line(r.Name), Href: href(r.Name), Note: units.Bytes(r.Size)}
	switch {
	case r.Name == "//": // where an HPPR API's Keys begin
		l.Href, l.Note = href("/"), ""
	case r.Name == "" || r.Name == "." || r.Name == ".." || strings.Contains(r.Name, "/"):
		l.Href = ""
	case r.Folder:
		if l.Name, l.Href = l.Name+"/", href(r.Name+"/"); r.Size == 0 {
			l.Note = ""
		}
	case r.Target != "":
		l.Note = "→ " + plaintext.Line(r.Target)
	}
	return l
}

// confirm asks before another site's page gets the node to fetch something, or learns whether it has it.
func (x *exchange) confirm() error {
	return x.show(http.StatusForbidden, page{Title: "Open this link?", Confirm: x.r.URL.RequestURI()})
}

func (x *exchange) show(status int, p page) error {
	var text bytes.Buffer
	if err := pageForm.Execute(&text, p); err != nil {
		return err
	}
	h := x.w.Header()
	if h.Set("Cache-Control", "no-store"); status == http.StatusOK {
		h.Set("Cache-Control", "private, no-cache")
		if done, err := x.conditional(tagOf(text.Bytes())); done {
			return err
		}
	}
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(text.Len()))
	out := &body{exchange: x, status: status}
	return out.end(func() error {
		_, err := text.WriteTo(out)
		return err
	})
}
