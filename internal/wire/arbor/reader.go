package arbor

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/peer/peer/merkle/arbor"
)

// maxHeader is far more than any line needs that carries no node.
const maxHeader = 512

// ErrLimit matches the Err of a message that is over a limit. Nothing after it can be read.
var ErrLimit = errors.New("over the limit")

// Reader finds the messages in a stream. It holds one line at most, and the ids of one query. The zero value is ready.
type Reader struct {
	partial []byte
	current Message
	left    uint64 // of its lines
	broken  bool
}

// Read returns the messages that data ends, and the nodes so far of one that it leaves unfinished.
// A malformed line spoils only its own message, and the other nodes of that are still returned.
func (r *Reader) Read(data []byte) (all []Message) {
	for len(data) > 0 && !r.broken {
		line, rest, whole := bytes.Cut(data, []byte{'\n'})
		limit := maxHeader
		if r.left > 0 && r.current.Verb != Query {
			limit = maxLine
		}
		if data = rest; len(r.partial)+len(line) > limit {
			r.broken, r.current.Err = true, fmt.Errorf("a line is %w of %d bytes", ErrLimit, limit)
			return append(all, r.current)
		} else if !whole {
			r.partial = append(r.partial, line...)
			break
		} else if len(r.partial) > 0 {
			line, r.partial = append(r.partial, line...), nil
		}
		if r.left > 0 {
			r.left--
			r.current.Err = cmp.Or(r.current.Err, r.item(line))
		} else {
			r.current.Err = r.header(strings.Fields(string(line)))
		}
		if r.left == 0 {
			all, r.current = append(all, r.current), Message{}
		}
	}
	if part := r.current; len(part.Nodes) > 0 {
		part.More, part.Err, r.current.Nodes = true, nil, nil
		all = append(all, part)
	}
	return all
}

var argumentCounts = map[Verb]int{Version: 1, List: 2, Query: 1, Ancestry: 2, LeavesOf: 2, Subscribe: 1, Unsubscribe: 1, Announce: 1, Response: 1, Status: 1}

func (r *Reader) header(words []string) (err error) {
	m := &r.current
	number := func(text string) uint64 {
		n, failed := strconv.ParseUint(text, 10, 64)
		if failed != nil {
			err = errors.New("a number is malformed")
		}
		return n
	}
	if len(words) < 2 {
		return errors.New("a line lacks a verb or a number")
	} else if m.Number = number(words[1]); err != nil {
		return err
	}
	m.Verb, words = Verb(words[0]), words[2:]
	if count, known := argumentCounts[m.Verb]; !known || len(words) != count {
		return errors.New("a verb is unknown, or has the wrong number of arguments")
	}
	switch m.Verb {
	case Version:
		major, minor, _ := strings.Cut(words[0], ".")
		m.Major, m.Minor = number(major), number(minor)
	case List:
		m.Type, m.Most = arbor.Type(min(number(words[0]), math.MaxUint8)), number(words[1])
	case Ancestry, LeavesOf, Subscribe, Unsubscribe:
		if m.ID, err = arbor.ParseID(words[0]); len(words) > 1 {
			m.Most = number(words[1])
		}
	case Status:
		m.Code = Code(number(words[0]))
	case Query, Announce, Response:
		limit := uint64(maxCount)
		if m.Verb == Response {
			limit = MaxResponse
		}
		if r.left = number(words[0]); r.left > limit {
			r.left, r.broken = 0, true
			return fmt.Errorf("a count is %w of %d", ErrLimit, limit)
		}
	}
	return err
}

func (r *Reader) item(line []byte) error {
	word, rest, _ := bytes.Cut(bytes.TrimSpace(line), []byte{' '})
	id, err := arbor.ParseID(string(word))
	if err != nil {
		return err
	} else if r.current.Verb == Query {
		r.current.IDs = append(r.current.IDs, id)
		return nil
	}
	raw, err := base64.RawURLEncoding.AppendDecode(nil, bytes.TrimSpace(rest))
	if err != nil {
		return errors.New("a node is not in unpadded base64url")
	}
	n, err := arbor.Parse(raw)
	if err != nil {
		return err
	} else if n.ID != id {
		return errors.New("a node does not match its id")
	}
	r.current.Nodes = append(r.current.Nodes, n)
	return nil
}
