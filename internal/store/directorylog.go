package store

import (
	"github.com/peer/peer/merkle/directory"
)

// DirectoryLog is all of a name directory, as its server or a mirror holds it. It is a [directory.Tree].
//
// An update is written once, when it is accepted, under the next serial. The tree's leaves and the
// chunks name updates by serial, and those past the tip's count are the mempool.
// The caller keeps to one writer, and keeps reads that must agree apart from a [DirectoryDraft.Commit].
type DirectoryLog struct{ directoryRows }

// DirectoryLog returns the log of the directory with an anchor key.
func (d *Disk) DirectoryLog(key directory.PublicKey) *DirectoryLog {
	return &DirectoryLog{d.directoryRows(rowOfLog, key)}
}

// DirectoryLog returns the log of the directory with an anchor key.
func (m *Memory) DirectoryLog(key directory.PublicKey) *DirectoryLog {
	return &DirectoryLog{m.directoryRows(rowOfLog, key)}
}

// DirectoryTip is how far a log goes.
type DirectoryTip struct {
	Headers uint64            // how many, and so the next height
	Updates directory.Serial  // the last that is committed
	Last    directory.Header  // zero if there is none
	Anchor  *directory.Anchor // of Last; nil in an empty log, and in a mirror that is between two anchors
}

// DirectoryRecord is an accepted update.
type DirectoryRecord struct {
	directory.Update
	Height   uint64           // at which it is committed, or will be
	Previous directory.Serial // of its key's update before
}

// Tip returns how far the log goes.
func (l *DirectoryLog) Tip() (tip DirectoryTip, _ error) {
	value, err := l.get(partEnd, "")
	if value == nil {
		return tip, err
	}
	r := rowReader{rest: value}
	tip.Headers, tip.Updates = r.number(), directory.Serial(r.number())
	if len(r.rest) > 0 {
		tip.Anchor = new(directory.Anchor)
		*tip.Anchor, r.err = directory.ParseAnchor(r.rest)
	}
	if r.err != nil || tip.Headers == 0 {
		return tip, errDirectoryDamaged
	}
	last, err := l.Headers(tip.Headers-1, tip.Headers-1)
	if err == nil {
		tip.Last = last[0]
	}
	return tip, err
}

// Lookup returns an update, if there is one with the serial.
func (l *DirectoryLog) Lookup(s directory.Serial) (record DirectoryRecord, found bool, _ error) {
	value, err := l.get(partUpdate, bigEndian(uint64(s)))
	if value == nil {
		return record, false, err
	}
	r := rowReader{rest: value}
	record.Height, record.Previous = r.number(), directory.Serial(r.number())
	if record.Update, err = directory.ParseStoredUpdate(r.rest); err != nil || record.Previous >= s {
		return record, false, errDirectoryDamaged
	}
	return record, true, nil
}

// Record returns an update that must be there.
func (l *DirectoryLog) Record(s directory.Serial) (DirectoryRecord, error) {
	record, found, err := l.Lookup(s)
	if !found && err == nil {
		err = errDirectoryDamaged
	}
	return record, err
}

// Updates returns the updates that were committed at a height.
func (l *DirectoryLog) Updates(height uint64) (updates []directory.Update, _ error) {
	value, err := l.get(partChunk, bigEndian(height))
	if value == nil {
		return nil, err
	}
	r := rowReader{rest: value}
	first, count := r.number(), r.number()
	if r.err != nil {
		return nil, errDirectoryDamaged
	}
	for i := range count {
		record, err := l.Record(directory.Serial(first + i))
		if err != nil {
			return nil, err
		}
		updates = append(updates, record.Update)
	}
	return updates, nil
}

// Page implements [directory.Tree].
func (l *DirectoryLog) Page(id directory.PageID) ([]byte, error) { return l.get(partPage, string(id)) }

// Data implements [directory.Tree].
func (l *DirectoryLog) Data(s directory.Serial) ([]byte, error) {
	record, err := l.Record(s)
	return record.State.Encode(), err
}

// DirectoryDraft is changes to a log, which are made all at once or not at all. It reads as the log will.
type DirectoryDraft struct{ DirectoryLog }

// Draft starts a change.
func (l *DirectoryLog) Draft() *DirectoryDraft { return &DirectoryDraft{DirectoryLog{l.draft()}} }

// AddRecord adds an update.
func (d *DirectoryDraft) AddRecord(s directory.Serial, r DirectoryRecord) {
	d.stage(partUpdate, bigEndian(uint64(s)), append(appendNumbers(nil, r.Height, uint64(r.Previous)), r.Encode()...))
}

// AddHeader moves a tip on by a header, which commits the updates up to a serial and gives the tree new pages.
func (d *DirectoryDraft) AddHeader(tip DirectoryTip, h directory.Header, through directory.Serial, pages map[directory.PageID][]byte) (DirectoryTip, error) {
	if through > tip.Updates {
		d.stage(partChunk, bigEndian(tip.Headers), appendNumbers(nil, uint64(tip.Updates+1), uint64(through-tip.Updates)))
	}
	for id, page := range pages {
		d.stage(partPage, string(id), page)
	}
	return DirectoryTip{Headers: tip.Headers + 1, Updates: through, Last: h}, d.stageHeaders(tip.Headers, []directory.Header{h})
}

// SetTip records how far the log goes.
func (d *DirectoryDraft) SetTip(tip DirectoryTip) {
	value := appendNumbers(nil, tip.Headers, uint64(tip.Updates))
	if tip.Anchor != nil {
		value = append(value, tip.Anchor.Encode()...)
	}
	d.stage(partEnd, "", value)
}

// Size returns the bytes that the draft holds.
func (d *DirectoryDraft) Size() int { return d.size }

// Commit makes the changes durably. The draft is of no use afterwards.
func (d *DirectoryDraft) Commit() error { return d.table.commit(d.staged, true) }
