package reposerver

import (
	"slices"
	"strings"

	"github.com/peer/peer/internal/repository"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// request is a command whose envelope has been accepted.
type request struct {
	command protocol.Command
	data    []byte
	extra   hppr.Headers
	who     repository.Principal

	memory *lease
	limit  int // of the result, in bytes
}

// argument returns the data of a command that takes one line.
func (r request) argument() string {
	return strings.TrimSuffix(string(r.data[:min(len(r.data), hppr.MaxAddress+2)]), "\n")
}

// parsed reads the argument.
func parsed[T any](r request, parse func(string) (T, error)) (T, error) {
	v, err := parse(r.argument())
	if err != nil {
		return v, protocol.Malformed(err)
	}
	return v, nil
}

func (r request) errTooLarge() error {
	return protocol.TooLarge.Errorf("the answer is over the limit of %d bytes; ask for less, or over another transport", r.limit)
}

// answer does a command that has a single response, and returns that response's data.
func (s *Server) answer(r request) ([]byte, error) {
	switch r.command {
	case protocol.Get, protocol.Headers:
		return s.get(r)
	case protocol.List:
		return r.list(r.who.List)
	case protocol.Tips:
		return r.list(r.who.Tips)
	case protocol.Members:
		return lines(r.who.Members(r.argument()))
	case protocol.Store:
		return lines(r.who.Store(r.data))
	case protocol.Add:
		return lines(r.who.Add(r.data))
	case protocol.Ingest:
		return lines(s.repo.Ingest(r.data))
	case protocol.Reconcile:
		return r.who.Reconcile(r.data)
	case protocol.Detach:
		h, err := parsed(r, hppr.ParseHash)
		if err != nil {
			return nil, err
		}
		return nil, r.who.Detach(h)
	default:
		return nil, errCommand(r.command)
	}
}

func lines[T any](items []T, err error) ([]byte, error) { return protocol.JoinLines(items), err }

func (s *Server) get(r request) ([]byte, error) {
	a, err := parsed(r, hppr.ParseAddress)
	if err != nil {
		return nil, err
	}
	head, err := r.who.Find(a)
	if err != nil {
		return nil, err
	}
	start := head.Bytes()
	if r.command == protocol.Headers {
		head.Size, head.Data = 0, nil
	}
	if len(start)+head.Size > r.limit {
		return nil, r.errTooLarge()
	} else if err := r.memory.grow(head.Size); err != nil {
		return nil, err
	}
	whole := slices.Grow(start, head.Size)[:len(start)+head.Size]
	copy(whole[len(start):], head.Data)
	_, err = s.repo.Packets.Load(head, whole[len(start):])
	return whole, err
}

func (r request) list(each func(hppr.Prefix, repository.Listing) error) ([]byte, error) {
	prefix, err := parsed(r, hppr.ParsePrefix)
	if err != nil {
		return nil, err
	}
	all, size := []string(nil), 0
	if err := each(prefix, func(line string) error {
		const overhead = 24
		if all, size = append(all, line), size+len(line)+1; size > r.limit {
			return r.errTooLarge()
		}
		return r.memory.grow(2*len(line) + overhead)
	}); err != nil {
		return nil, err
	}
	slices.Sort(all)
	data := make([]byte, 0, size)
	for _, line := range all {
		data = append(append(data, line...), '\n')
	}
	return data, nil
}

// message answers the one request of the message flow. Valid says that it was in a sound envelope.
func (s *Server) message(f protocol.Frame, from string, commands []protocol.Command, memory *lease, limit int) (_ protocol.Frame, valid bool) {
	refuse := func(err error) protocol.Frame { return protocol.Frame{Null: s.refusal(err, false).Null()} }
	if f.Packet == nil && f.Null.Headers.Get("API") == string(protocol.Hello) {
		return protocol.Frame{Null: s.greeting(commands).Null()}, false
	} else if f.Packet == nil {
		return refuse(errNull()), false
	}
	r := request{command: protocol.Command(f.Packet.API), data: f.Packet.Data, memory: memory, limit: limit}
	role, err := protocol.Session{}.Open(f.Packet, s.repo.Now())
	if err != nil {
		return refuse(err), false
	}
	var result []byte
	switch r.who, err = s.repo.Authenticate(role, f.Packet.Signer); {
	case !slices.Contains(commands, r.command):
		err = errCommand(r.command)
	case r.command == protocol.Hello:
		return protocol.Frame{Null: s.greeting(commands).Null()}, true
	case err == nil:
		result, err = s.answer(r)
	}
	if s.record(from, r, err); err != nil {
		return refuse(err), true
	}
	return unsealed(r.command, result), true
}

func errNull() error { return protocol.Invalid.Errorf("this endpoint takes no Null command but HELLO") }

// unsealed returns a result as the flows without a session give it: for GET the packet itself.
func unsealed(c protocol.Command, result []byte) protocol.Frame {
	if c == protocol.Get {
		if f, err := protocol.ParseFrame(result); err == nil {
			return f
		}
	}
	return protocol.Frame{Null: protocol.Success(result)}
}
