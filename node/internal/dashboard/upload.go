package dashboard

import (
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node/internal/importer"
)

// Uploads returns the parts of a form as they arrive. The name of each is its path, percent-encoded, since browsers alter the names of files.
func Uploads(r *http.Request) iter.Seq2[importer.Upload, error] {
	return func(yield func(importer.Upload, error) bool) {
		form, err := r.MultipartReader()
		for err == nil {
			var u importer.Upload
			part, failed := form.NextRawPart()
			if failed == io.EOF { // a form that is cut short gives a wrapped one
				return
			} else if err = failed; err == nil {
				u.Content = part
				u.Path, err = url.PathUnescape(part.FormName())
			}
			if err == nil && !yield(u, nil) {
				return
			}
		}
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		yield(importer.Upload{}, fault.Usage.Errorf("read the upload: %w; send it again", err))
	}
}
