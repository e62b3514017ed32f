// Package dashboard serves the node's own web page, and guards the API behind it.
//
// The page is made of views. One that is named x has the script web/views/x.js, which exports
// mount as web/app.js describes it, the style sheet web/views/x.css, and any routes that it needs.
package dashboard

import (
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"

	"github.com/peer/peer/node/internal/httpd"
)

var (
	//go:embed web
	web embed.FS
	//go:embed page.html
	pageText string
	page     = template.Must(template.New("").Parse(pageText))
)

// View is one tab of the page.
type View struct {
	Name, Title string
	// Routes are by the patterns of http.ServeMux. Their paths start with /api/, and only a request with the token reaches them.
	Routes map[string]http.Handler
}

// Server is a running dashboard.
type Server struct {
	*httpd.Server
	keys *keys
}

// Listen serves the views on a port of its own, so that no other page has its origin. The first view is the one that opens.
func Listen(views []View) (*Server, error) {
	listener, err := httpd.Listen("127.0.0.1:0", 0)
	if err != nil {
		return nil, fmt.Errorf("serve the dashboard: %w", err)
	}
	s, api, mux := &Server{listener, newKeys()}, http.NewServeMux(), http.NewServeMux()
	api.Handle("POST /api/qr", JSON(qrCode))
	for _, view := range views {
		for pattern, route := range view.Routes {
			api.Handle(pattern, route)
		}
	}
	files, _ := fs.Sub(web, "web") // the name is valid
	mux.Handle("/", http.FileServerFS(files))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _ = page.Execute(w, views) }) // the client may have gone
	mux.HandleFunc("POST /api/session", s.keys.exchange)
	mux.Handle("/api/", s.keys.require(api))
	s.Serve(guard(mux))
	return s, nil
}

// Link returns a URL that opens the dashboard until it is closed. The token is in the fragment, which a browser sends nowhere.
func (s *Server) Link() string { return s.URL() + "/#token=" + s.keys.token }

// OneTimeLink returns a URL that works once, and only for a short time.
func (s *Server) OneTimeLink() string { return s.URL() + "/#token=" + s.keys.newPass() }
