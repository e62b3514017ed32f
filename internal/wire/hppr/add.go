package hppr

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// Draft is the argument of Add: a packet for the repository to make. What is left out has a default.
type Draft struct {
	hppr.Coordinate
	TAI   hppr.TAI
	Extra hppr.Headers

	// Reference is a stored Blob to take as the data, or a Plex to take all defaults from. Later are the extra headers that follow it.
	Reference hppr.Hash
	Later     hppr.Headers

	// ByRepo has the repository seal it, which only ring0 may ask.
	ByRepo bool
	key    *hppr.Secret // that another client has handed over; ours never does

	Data []byte
}

// Bytes returns the argument.
func (d Draft) Bytes() (out []byte) {
	var h hppr.Headers
	if d.ByRepo {
		h = h.With("Seal-By", Ring0)
	}
	h = h.With("Group", d.Group).With("API", d.API).With("Key", d.Key).With("TAI", string(d.TAI))
	for _, each := range slices.Concat(h, d.Extra.With(hppr.Mark, d.Reference.String()), d.Later) {
		out = each.AppendTo(out)
	}
	return append(append(out, '\n'), d.Data...)
}

// ParseDraft reads headers, an empty line and data. With no empty line it is all headers.
func ParseDraft(data []byte) (d Draft, _ error) {
	next, single := hppr.LinesIn(&data), map[string]string{}
	for {
		line, err := next()
		if errors.Is(err, io.ErrUnexpectedEOF) {
			line, data, err = string(data), nil, nil
		}
		if line == "" && (err == nil || errors.Is(err, io.EOF)) {
			break
		}
		h := hppr.Header{}
		if err == nil {
			h, err = hppr.ParseHeader(line)
		}
		if err == nil {
			err = d.take(h, single)
		}
		if err != nil {
			return Draft{}, err
		}
	}
	d.Coordinate, d.TAI, d.Data = hppr.Coordinate{Group: single["Group"], API: single["API"], Key: single["Key"]}, hppr.TAI(single["TAI"]), data
	switch length := single["Data-Length"]; {
	case len(data) > hppr.MaxData:
		return Draft{}, fmt.Errorf("the data is %w of %d bytes", hppr.ErrTooLarge, hppr.MaxData)
	case length != "" && length != strconv.Itoa(len(data)):
		return Draft{}, fmt.Errorf("its Data-Length is not the %d bytes that it has", len(data))
	case d.Reference.Kind == hppr.Blob && len(data) > 0:
		return Draft{}, errors.New("it has both data and a reference to a Blob")
	case d.Reference.Kind == hppr.Plex && !d.changes() && !d.sealed():
		return Draft{}, errors.New("a reference to a Plex, alone, makes nothing new")
	}
	return d, nil
}

func (d *Draft) take(h hppr.Header, single map[string]string) (err error) {
	placing := slices.Contains([]string{"Group", "API", "Key", "TAI"}, h.Name)
	switch {
	case h.Name == "Seal-Sig":
		return errors.New("it cannot have a Seal-Sig; send a finished Seal with STORE")
	case single[h.Name] != "":
		return fmt.Errorf("it has %s twice", h.Name)
	case placing && d.Reference.Kind == hppr.Plex:
		return fmt.Errorf("its %s must come before the reference to a Plex", h.Name)
	case len(d.Extra)+len(d.Later) > hppr.MaxExtra:
		return fmt.Errorf("the number of headers is %w of %d", hppr.ErrTooLarge, hppr.MaxExtra)
	case h.Name == hppr.Mark:
		if d.Reference, err = hppr.ParseHash(h.Value); d.Reference.Kind == hppr.Seal {
			return errors.New("it cannot refer to a Seal")
		}
	case h.Name == "Seal-By" && h.Value == Ring0:
		d.ByRepo = true
	case h.Name == "Seal-By":
		verifier, secret, _ := strings.Cut(h.Value, " ")
		if d.key, err = hppr.ParseSecret(secret); err != nil || d.key.Verifier().String() != verifier {
			return errors.New("its Seal-By is neither ring0 nor a verifier and its secret")
		}
	case placing || h.Name == "Data-Length":
	case d.Reference.IsZero():
		d.Extra = append(d.Extra, h)
		return nil
	default:
		d.Later = append(d.Later, h)
		return nil
	}
	single[h.Name] = h.Value
	return err
}

func (d Draft) sealed() bool { return d.ByRepo || d.key != nil }

func (d Draft) placed() bool {
	return d.Coordinate != hppr.Coordinate{} || d.TAI != "" || len(d.Extra)+len(d.Later) > 0
}

func (d Draft) changes() bool { return d.placed() || len(d.Data) > 0 }

// Make returns the packet, given the one that Reference names, if any, and the repository's key.
func (d Draft) Make(referred *hppr.Packet, now hppr.TAI, repo *hppr.Secret, random io.Reader) (p *hppr.Packet, err error) {
	base := &hppr.Packet{Coordinate: hppr.Coordinate{Group: "u", API: "index", Key: "root"}, TAI: now}
	if p = referred; p == nil || len(d.Data) > 0 {
		p = hppr.NewBlob(d.Data)
	}
	if d.Reference.Kind == hppr.Plex {
		base = referred
	}
	if !d.placed() && !d.sealed() && referred == nil {
		return p, nil
	}
	c := hppr.Coordinate{Group: cmp.Or(d.Group, base.Group), API: cmp.Or(d.API, base.API), Key: cmp.Or(d.Key, base.Key)}
	if p, err = p.At(c, cmp.Or(d.TAI, base.TAI), slices.Concat(d.Extra, base.Extra, d.Later)); err != nil || !d.sealed() {
		return p, err
	}
	return p.SealWith(cmp.Or(d.key, repo), random)
}
