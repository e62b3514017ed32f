package gateway

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/node/internal/exporter"
)

const (
	// readAhead is how far a request gets ahead of its client.
	readAhead   = 8 << 20
	unknownType = "application/octet-stream"
)

func (x *exchange) file(ctx context.Context, file Item, site []string, immutable bool) error {
	h, tag := x.w.Header(), tagOf([]byte(file.Stamp))
	var parts []span
	if current := x.r.Header.Get("If-Range"); current == "" || current == tag {
		var satisfiable bool
		if parts, satisfiable = parseRanges(x.r.Header.Get("Range"), file.Size); !satisfiable {
			h.Set("Content-Range", fmt.Sprint("bytes */", file.Size))
			return refusal{http.StatusRequestedRangeNotSatisfiable, fmt.Sprintf("the file has %d bytes", file.Size)}
		}
	}
	kind, err := typeOf(ctx, file, len(parts) == 0 || parts[0].from == 0)
	if err != nil {
		return err
	}
	base, _, _ := strings.Cut(kind, ";")
	page := base == "text/html" || strings.HasSuffix(base, "xml")
	if page && x.Navigates && x.address.withSecret != "" {
		return x.moveTo(x.address.withSecret) // its relative links would lose the query
	} else if page && !x.Sent || page && !x.Local {
		x.sites.open(site)
	}
	// A browser's own players do not work in a sandbox, and run nothing of the file's.
	if !page && (base == "application/pdf" || strings.HasPrefix(base, "video/") || strings.HasPrefix(base, "audio/")) {
		h.Del("Content-Security-Policy")
	} else {
		h.Set("Content-Security-Policy", sharedPolicy(x.r.Host, site))
	}
	if h.Set("Cache-Control", "private, no-cache"); immutable && !page { // a page must come here, to open its site
		h.Set("Cache-Control", "private, max-age=31536000, immutable")
	}
	if done, err := x.conditional(tag); done {
		return err
	}
	h.Set("Accept-Ranges", "bytes")
	h.Set("Content-Type", kind)
	h.Set("Content-Disposition", disposition(file.Name, x.r.URL.Query().Has("download")))
	return x.send(ctx, file, parts)
}

func (x *exchange) send(ctx context.Context, file Item, parts []span) error {
	h, out, whole := x.w.Header(), &body{exchange: x, status: http.StatusPartialContent}, span{0, file.Size}
	switch len(parts) {
	case 0:
		out.status = http.StatusOK
	case 1:
		whole = parts[0]
		h.Set("Content-Range", whole.of(file.Size))
	default:
		return out.several(ctx, file, parts)
	}
	h.Set("Content-Length", strconv.FormatUint(whole.to-whole.from, 10))
	return out.end(func() error { return stream(ctx, file, whole, out) })
}

func stream(ctx context.Context, file Item, s span, w io.Writer) error {
	ahead := uint64(readAhead)
	if file.Ready {
		ahead = 1
	}
	return exporter.StreamAhead(ctx, file.Entry, s.from, s.to, ahead, w, func(uint64) {})
}

// body sends the status with the first verified bytes, so that a failure before them can still be told.
type body struct {
	*exchange
	status int
}

func (b *body) start() {
	if !b.started {
		b.started = true
		b.w.WriteHeader(b.status)
	}
}

func (b *body) Write(p []byte) (written int, err error) {
	const paced = 256 << 10
	b.start()
	for part := range slices.Chunk(p, paced) {
		b.pace(len(part))
		n, err := b.w.Write(part)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

// end writes the body, unless only the head is wanted.
func (b *body) end(write func() error) (err error) {
	if b.r.Method != http.MethodHead {
		err = write()
	}
	if err == nil {
		b.start()
	}
	return err
}

func (b *body) several(ctx context.Context, file Item, parts []span) error {
	h, form := b.w.Header(), multipart.NewWriter(b)
	kind := h.Get("Content-Type")
	h.Set("Content-Type", "multipart/byteranges; boundary="+form.Boundary())
	return b.end(func() error {
		for _, s := range parts {
			part, err := form.CreatePart(textproto.MIMEHeader{"Content-Type": {kind}, "Content-Range": {s.of(file.Size)}})
			if err == nil {
				err = stream(ctx, file, s, part)
			}
			if err != nil {
				return err
			}
		}
		return form.Close()
	})
}

// tagOf gives an ETag that tells nothing of the hash or key behind it.
func tagOf(version []byte) string {
	sum := sha256.Sum256(version)
	return fmt.Sprintf(`"%x"`, sum[:16])
}

// conditional sets the ETag, and reports whether that settles the request.
func (x *exchange) conditional(tag string) (done bool, _ error) {
	x.w.Header().Set("ETag", tag)
	lists := func(header string, tags ...string) bool {
		return slices.ContainsFunc(strings.Split(x.r.Header.Get(header), ","), func(each string) bool { return slices.Contains(tags, strings.TrimSpace(each)) })
	}
	if x.r.Header.Get("If-Match") != "" && !lists("If-Match", "*", tag) {
		return true, refusal{http.StatusPreconditionFailed, "it has changed"}
	} else if lists("If-None-Match", "*", tag, "W/"+tag) {
		x.w.WriteHeader(http.StatusNotModified)
		return true, nil
	}
	return false, nil
}

func disposition(name string, download bool) string {
	how := "inline"
	if download {
		how = "attachment"
	}
	if name == "" {
		return how
	}
	return mime.FormatMediaType(how, map[string]string{"filename": plaintext.Line(name)})
}

// ownTypes are those that Go does not know, or that a system's table often has in a form that a browser would not show.
var ownTypes = map[string]string{
	".md": "text/plain; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".mjs": "text/javascript; charset=utf-8",
	".m4v": "video/mp4", ".mov": "video/quicktime", ".mkv": "video/x-matroska", ".webm": "video/webm", ".m3u8": "application/vnd.apple.mpegurl",
	".woff": "font/woff", ".woff2": "font/woff2", ".ttf": "font/ttf", ".otf": "font/otf", ".webmanifest": "application/manifest+json",
}

// typeOf goes by the writer's word, then by the name, and then, if they will be read anyway, by the first bytes.
func typeOf(ctx context.Context, file Item, mayRead bool) (string, error) {
	extension := strings.ToLower(path.Ext(file.Name))
	if base, parameters, err := mime.ParseMediaType(cmp.Or(file.Type, ownTypes[extension], mime.TypeByExtension(extension))); err == nil && strings.Contains(base, "/") {
		if charset := parameters["charset"]; charset != "" && !strings.ContainsAny(charset, `,;"`) { // a browser reads a comma as a second type
			return mime.FormatMediaType(base, map[string]string{"charset": charset}), nil
		}
		return base, nil
	} else if !mayRead {
		return unknownType, nil
	}
	var head bytes.Buffer
	err := stream(ctx, file, span{0, min(file.Size, 512)}, &head)
	return http.DetectContentType(head.Bytes()), err
}
