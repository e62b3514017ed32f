package reconcile

import "slices"

// maxPending is far more spans than an honest answerer leaves waiting, since the walk goes deep first.
const maxPending = 8 * maxSpans * maxParts

// Listing is all that the other side has in a span in which the two sets differ.
type Listing struct {
	Span
	Items []string
}

// Walk is the asking side.
type Walk struct{ pending []query } // in order

// NewWalk begins to compare a span.
func NewWalk(span Span) *Walk { return &Walk{[]query{{Span: span}}} }

// Done reports whether every difference has been returned.
func (w *Walk) Done() bool { return len(w.pending) == 0 }

func (w *Walk) asked() []query { return w.pending[:min(len(w.pending), maxSpans)] }

// Question returns what to ask next.
func (w *Walk) Question() []byte {
	var e encoder
	e.number(uint64(len(w.asked())))
	for _, q := range w.asked() {
		e.text(q.From)
		if e.text(q.To); q.list {
			e.number(1)
		} else {
			e.number(0)
		}
	}
	return e.out
}

// Take compares the answer to the last question with the part of ours that is in a mask. Differences outside the mask may be passed over.
func (w *Walk) Take(answer []byte, ours Set, mask Mask) (found []Listing, _ error) {
	var (
		d     = decoder{rest: answer}
		next  []query
		items uint64
	)
	for i, q := range w.asked() {
		parts := d.number(maxParts)
		d.need(parts > 0, "a span has no parts")
		for part := (Span{To: q.From}); parts > 0 && d.err == nil; parts-- {
			if part = (Span{part.To, q.To}); parts > 1 {
				part.To = d.text()
				d.need(!part.Empty() && part.To < q.To, "its parts are out of order")
			}
			count := d.number(1 << 62)
			if count%2 == 0 {
				items += count / 2
				d.need(items <= maxItems, "it lists too much")
				found = append(found, Listing{part, d.items(part, count/2)})
				continue
			}
			d.need(i > 0 || part != q.Span, "it makes no progress")
			theirs := d.bytes(len(fingerprint{}))
			if d.err != nil || len(mask.Within(part)) == 0 {
				continue
			}
			switch sum, err := mask.Of(ours).Sum(part); {
			case err != nil:
				return nil, err
			case sum.fingerprint() != fingerprint(theirs):
				next = append(next, query{part, sum.Count < count/4}) // with under half of it, splitting would save nothing
			}
		}
	}
	w.pending = slices.Concat(next, w.pending[len(w.asked()):])
	if d.need(len(w.pending) <= maxPending, "it splits without end"); d.end() != nil {
		return nil, d.err
	}
	return found, nil
}

func (d *decoder) items(span Span, count uint64) (items []string) {
	for ; count > 0 && d.err == nil; count-- {
		item := d.text()
		d.need(span.Has(item) && (len(items) == 0 || items[len(items)-1] < item), "its items are out of order")
		items = append(items, item)
	}
	return items
}

// Reached returns the string before which every difference has been returned. The walk must not be done.
func (w *Walk) Reached() string { return w.pending[0].From }
