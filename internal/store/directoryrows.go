package store

import (
	"encoding/binary"
	"errors"

	"github.com/peer/peer/merkle/directory"
)

// The index's keys for name directories. Each goes on with the anchor key, and then a part.
const (
	rowOfLog  = "Dl" // what a server or a mirror holds
	rowOfView = "Dv" // what a light client has verified

	partEnd     = "e" // value: a log's tip, or a view's trust as JSON
	partHeaders = "h" // and a height / headersPerRow; value: the first one's Prev, then each one's root and time
	partChunk   = "c" // and a height that has updates; value: their first serial and their count
	partUpdate  = "u" // and a serial; value: the height, the serial of the key's update before, and the update
	partPage    = "p" // and a page's id; value: the page

	headersPerRow = 64
	headerSize    = 32 + 8
)

var errDirectoryDamaged = errors.New("a directory's entry in the store's index is damaged; restore the store from a backup")

// directoryRows are the rows under one prefix, with the changes to them that are not written yet.
type directoryRows struct {
	table  table
	prefix string
	staged changes
	size   int // of the staged values
}

func (d *Disk) directoryRows(prefix string, key directory.PublicKey) directoryRows {
	return directoryRows{table: d, prefix: prefix + string(key[:])}
}

func (m *Memory) directoryRows(prefix string, key directory.PublicKey) directoryRows {
	return directoryRows{table: m, prefix: prefix + string(key[:])}
}

// draft returns the same rows, for one writer to stage changes in.
func (r *directoryRows) draft() directoryRows {
	return directoryRows{table: r.table, prefix: r.prefix, staged: changes{}}
}

func (r *directoryRows) get(part, name string) ([]byte, error) {
	key := r.prefix + part + name
	if value, ok := r.staged[key]; ok {
		return value, nil
	}
	return r.table.lookup(key)
}

func (r *directoryRows) stage(part, name string, value []byte) {
	key := r.prefix + part + name
	r.size += len(value) - len(r.staged[key])
	r.staged[key] = value
}

// Headers returns the headers from first to last, inclusive, which must all have been stored.
func (r *directoryRows) Headers(first, last uint64) (headers []directory.Header, _ error) {
	for height := first - first%headersPerRow; height <= last; {
		row, err := r.get(partHeaders, bigEndian(height/headersPerRow))
		n := min(last-height+1, headersPerRow)
		if err != nil {
			return nil, err
		} else if uint64(len(row)) < 32+n*headerSize {
			return nil, errDirectoryDamaged
		}
		for prev, rest := directory.Hash(row), row[32:]; n > 0; n, height, rest = n-1, height+1, rest[headerSize:] {
			h := directory.Header{Prev: prev, Root: directory.Hash(rest), Time: binary.BigEndian.Uint64(rest[32:])}
			if prev = h.Hash(); height >= first {
				headers = append(headers, h)
			}
		}
	}
	return headers, nil
}

// stageHeaders sets a run of linked headers. Those before it in its first row must be there, and those after it in its last are lost.
func (r *directoryRows) stageHeaders(height uint64, headers []directory.Header) (err error) {
	for len(headers) > 0 {
		name, before := bigEndian(height/headersPerRow), int(height%headersPerRow)
		n, row := min(len(headers), headersPerRow-before), append([]byte(nil), headers[0].Prev[:]...)
		if before > 0 {
			if row, err = r.get(partHeaders, name); err != nil {
				return err
			} else if len(row) < 32+before*headerSize {
				return errDirectoryDamaged
			}
		}
		row = row[:32+before*headerSize]
		for _, h := range headers[:n] {
			row = binary.BigEndian.AppendUint64(append(row, h.Root[:]...), h.Time)
		}
		r.stage(partHeaders, name, row)
		height, headers = height+uint64(n), headers[n:]
	}
	return nil
}
