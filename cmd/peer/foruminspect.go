package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/peer/peer/merkle/arbor"
)

type arborFields struct {
	ID           arbor.ID          `json:"id"`
	Type         string            `json:"type"`
	Parent       arbor.ID          `json:"parent"`
	Depth        uint32            `json:"depth"`
	Created      time.Time         `json:"created"`
	Metadata     map[string]string `json:"metadata"`
	Author       arbor.ID          `json:"author"`
	Name         string            `json:"name,omitempty"`
	Fingerprint  string            `json:"fingerprint,omitempty"` // of the key that signed it
	Community    arbor.ID          `json:"community,omitzero"`
	Conversation arbor.ID          `json:"conversation,omitzero"`
	Text         *string           `json:"text,omitempty"`
	// Verified says that every check was made. Without the author and the parent, only the form can be.
	Verified bool `json:"verified"`
}

// inspectArbor looks for the author and the parent at some paths, and beside the file.
func (a *app) inspectArbor(file string, with []string) error {
	data, err := readItem(file, arbor.MaxSize)
	if file != "-" {
		with = append(with, filepath.Dir(file))
	}
	return show(a, func(data []byte) (f arborFields, _ error) {
		n, err := arbor.Parse(data)
		if err != nil {
			return f, err
		}
		f = arborFields{
			ID: n.ID, Type: n.Type.String(), Parent: n.Parent, Depth: n.Depth, Created: n.Time(), Metadata: map[string]string{},
			Author: n.Author, Name: n.Name, Community: n.Community, Conversation: n.Conversation,
		}
		for key, value := range n.Metadata {
			f.Metadata[key.String()] = value
		}
		if n.Type == arbor.Reply {
			f.Text = new(string(n.Text))
		}
		if err := f.verify(n, with); err != nil {
			return f, fmt.Errorf("not a valid Arbor node: %w", err)
		} else if !f.Verified {
			a.console.Printf("It is well formed. To verify it, give the files of its author and its parent, or their grove, with --with.")
		}
		return f, nil
	}, data, err)
}

func (f *arborFields) verify(n *arbor.Node, with []string) error {
	author, parent := n, findNode(n.Parent, with)
	if n.Type != arbor.Identity {
		author = findNode(n.Author, with)
	}
	if parent != nil {
		if err := n.Fits(parent.Stem()); err != nil {
			return err
		}
	}
	if author == nil {
		return n.CheckSignatureForm()
	}
	key, err := author.Key()
	if err != nil {
		return err
	}
	f.Fingerprint, f.Verified = key.Fingerprint(), parent != nil || n.Type != arbor.Reply
	return key.Verify(n)
}

// findNode returns the node with an id from among some files and groves, or nil.
func findNode(id arbor.ID, paths []string) *arbor.Node {
	for _, path := range paths {
		for _, path := range []string{filepath.Join(path, id.String()), path} {
			if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
				continue
			}
			data, _ := readItem(path, arbor.MaxSize)
			if n, err := arbor.Parse(data); err == nil && n.ID == id {
				return n
			}
		}
	}
	return nil
}
