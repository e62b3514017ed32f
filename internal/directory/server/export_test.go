package server

import (
	"github.com/peer/peer/merkle/directory"
)

// SetMaxDraft makes a mirror store what it replays sooner.
func (m *Mirror) SetMaxDraft(bytes int) { m.maxDraft = bytes }

// Load accepts updates for different keys in one write, with no check and no limit.
func (s *Server) Load(updates []directory.Update) error {
	d := s.log.Draft()
	for _, u := range updates {
		record, _, err := s.mempool.record(s.log, u)
		if err != nil {
			return err
		}
		d.AddRecord(s.mempool.last+1, record)
		s.mempool.add(u)
	}
	return d.Commit()
}
