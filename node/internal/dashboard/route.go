package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/store"
)

const maxRequest = 1 << 20

// None is a request with no fields.
type None struct{}

// JSON returns a route that decodes the body, which may be empty, and encodes the result.
func JSON[Req, Res any](do func(context.Context, Req) (Res, error)) http.Handler {
	return Raw(func(r *http.Request) (res Res, _ error) {
		var req Req
		body, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, maxRequest))
		if err == nil && len(body) > 0 {
			err = json.Unmarshal(body, &req)
		}
		if err != nil {
			return res, fault.Usage.Errorf("read the request: %w", err)
		}
		return do(r.Context(), req)
	})
}

// Raw is JSON for a route that reads the request itself. An error goes out as {"error": text}, with the status of its kind.
func Raw[Res any](do func(*http.Request) (Res, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if res, err := do(r); err != nil {
			refuse(w, statusOf(err), err.Error())
		} else {
			reply(w, http.StatusOK, res)
		}
	})
}

func statusOf(err error) int {
	if _, long := errors.AsType[*http.MaxBytesError](err); long || errors.Is(err, store.ErrFull) {
		return http.StatusRequestEntityTooLarge
	}
	switch fault.Of(err) {
	case fault.Usage:
		return http.StatusBadRequest
	case fault.NotFound:
		return http.StatusNotFound
	case fault.Refused:
		return http.StatusUnprocessableEntity
	default:
		return http.StatusInternalServerError
	}
}

func refuse(w http.ResponseWriter, status int, why string) {
	reply(w, status, map[string]string{"error": plaintext.Line(why)})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client may have gone
}
