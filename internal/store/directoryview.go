package store

import (
	"encoding/json"

	"github.com/peer/peer/merkle/directory"
)

// DirectoryView is what a light client has verified of a name directory. The caller keeps to one writer.
type DirectoryView struct{ directoryRows }

// DirectoryView returns the view of the directory with an anchor key.
func (d *Disk) DirectoryView(key directory.PublicKey) *DirectoryView {
	return &DirectoryView{d.directoryRows(rowOfView, key)}
}

// DirectoryView returns the view of the directory with an anchor key.
func (m *Memory) DirectoryView(key directory.PublicKey) *DirectoryView {
	return &DirectoryView{m.directoryRows(rowOfView, key)}
}

// DirectoryTrust is the anchors that a view rests on. All have valid signatures.
type DirectoryTrust struct {
	Head  *directory.Anchor  `json:"head,omitempty"`  // every header up to it is stored
	Walk  *DirectoryWalk     `json:"walk,omitempty"`  // a catch-up that is not finished
	Heard []directory.Anchor `json:"heard,omitempty"` // past the head, by height, to be checked when it gets there
	Fork  *directory.Fork    `json:"fork,omitempty"`
}

// DirectoryWalk is a way down from an anchor towards the head.
type DirectoryWalk struct {
	From   directory.Anchor `json:"from"`
	Lowest uint64           `json:"lowest"` // the height from which its headers are stored
	Wanted directory.Hash   `json:"wanted"` // the hash of the header below that
}

// DirectoryAlignment divides the height at which a run of headers starts, unless it joins on to those before.
const DirectoryAlignment = headersPerRow

// Trust returns what was last saved.
func (v *DirectoryView) Trust() (t DirectoryTrust, _ error) {
	value, err := v.get(partEnd, "")
	if value != nil && json.Unmarshal(value, &t) != nil {
		err = errDirectoryDamaged
	}
	return t, err
}

// Save replaces the trust and stores a run of headers from a height, all at once. A step of a walk may be lost in a power cut; the rest is durable.
func (v *DirectoryView) Save(t DirectoryTrust, height uint64, headers []directory.Header) error {
	value, err := json.Marshal(t)
	rows := v.draft()
	if rows.stage(partEnd, "", value); err == nil {
		err = rows.stageHeaders(height, headers)
	}
	if err != nil {
		return err
	}
	return v.table.commit(rows.staged, t.Walk == nil || t.Fork != nil)
}
