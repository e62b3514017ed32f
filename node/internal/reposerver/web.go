package reposerver

import (
	"cmp"
	"io"
	"log/slog"
	"mime"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peer/peer/node/internal/httpd"

	"github.com/coder/websocket"

	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

func (s *Server) serveWeb(socket net.Listener, address string) io.Closer {
	server := &http.Server{
		ReadHeaderTimeout: s.cfg.Patience, MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(s.cfg.Log.Handler(), slog.LevelDebug),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			has := func(scheme protocol.Scheme, path string) bool {
				return slices.ContainsFunc(s.Listening(), func(v protocol.Via) bool {
					return v.Scheme == scheme && v.HostPort() == address && cmp.Or(v.Path, path) == r.URL.Path
				})
			}
			switch {
			case s.private.Load():
				http.Error(w, httpd.Unlisted, http.StatusForbidden)
			case !s.welcomes(r.Header.Get("Origin")):
				http.Error(w, "pages of that origin may not use this repository", http.StatusForbidden)
			case r.Header.Get("Upgrade") != "" && has(protocol.WebSocket, protocol.WebSocketPath):
				s.upgrade(w, r)
			case has(protocol.HTTP, protocol.HTTPPath):
				s.post(w, r)
			default:
				http.NotFound(w, r)
			}
		}),
	}
	server.SetKeepAlivesEnabled(false)
	s.tasks.Go(func() { _ = server.Serve(socket) }) // it ends with Close
	return server
}

// welcomes lets in a client that is no web page, or a page of a host that was named. The request's own
// host does not count: this server has no pages, and any site can point its name at a local address.
func (s *Server) welcomes(origin string) bool {
	u, err := url.Parse(origin)
	return origin == "" || err == nil && slices.ContainsFunc(s.cfg.Origins, func(host string) bool { return strings.EqualFold(host, u.Host) })
}

func (s *Server) upgrade(w http.ResponseWriter, r *http.Request) {
	if c, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true}); err == nil { // else it has answered
		s.Serve(repoconn.OverWebSocket(c), "ws+"+r.RemoteAddr)
	}
}

func httpStatus(r *http.Request) int {
	switch media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); {
	case r.Method != http.MethodPost:
		return http.StatusMethodNotAllowed
	case len(r.TransferEncoding) > 0 || r.Header.Get("Content-Length") == "":
		return http.StatusLengthRequired
	case r.ContentLength > protocol.MaxData+hppr.MaxHead:
		return http.StatusRequestEntityTooLarge
	case media != protocol.MediaType:
		return http.StatusUnsupportedMediaType
	}
	return http.StatusOK
}

func (s *Server) post(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	if status := httpStatus(r); status != http.StatusOK {
		_ = control.SetReadDeadline(time.Now()) // so that the body is not waited for
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, http.StatusText(status), status)
		return
	}
	pace := repoconn.NewPacer(leastRate, func() {
		_, _ = control.SetReadDeadline(time.Now()), control.SetWriteDeadline(time.Now().Add(lingerFor))
	})
	from := "http+" + r.RemoteAddr
	conn, memory := repoconn.New(struct {
		io.ReadCloser
		io.Writer
	}{io.NopCloser(r.Body), w}, pace, s.cfg.Meter, from), &lease{server: s, source: sourceOf(from), pace: pace}
	defer conn.Close() //nolint:errcheck // it closes no socket
	defer memory.release()
	var response protocol.Frame
	if leave, busy := s.enter(false); busy != nil {
		response.Null = busy.Null()
	} else {
		defer leave()
		response = s.posted(conn, from, memory)
	}
	head, data := response.Parts()
	w.Header().Set("Content-Type", protocol.MediaType)
	w.Header().Set("Content-Length", strconv.Itoa(len(head)+len(data)))
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_ = control.SetReadDeadline(time.Now().Add(lingerFor)) // for what is left of a body that was refused
	pace.Expect(s.cfg.Patience)
	_ = conn.Send(head, data) // the client may have gone
}

func (s *Server) posted(conn *repoconn.Conn, from string, memory *lease) protocol.Frame {
	conn.Pace.Expect(s.cfg.Patience)
	f, err := conn.Frame(memory.grow)
	if err == nil {
		if _, ended := conn.Peek(1); ended == nil {
			err = protocol.Invalid.Errorf("the body goes on after its packet")
		}
	}
	if conn.Pace.Stop(); err != nil {
		return protocol.Frame{Null: unreadable(hppr.Unexpected(err), conn.Pace).Null()}
	}
	response, _ := s.message(f, from, protocol.HTTPCommands, memory, protocol.MaxData)
	return response
}
