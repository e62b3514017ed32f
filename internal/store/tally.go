package store

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/peer/peer/internal/reconcile"
)

const (
	counted    = 'o' // starts the value of a row that is one of the items
	bucketSize = 256 // items, at most, in each part of a bucket that has grown to twice that
)

// tally is a reconcile.Set over some rows. It keeps the sum of each run of a few hundred,
// committed with the rows, so the sum of a span reads only the rows at its two ends.
type tally struct {
	table table
	rows  string // starts the key of each item
	sums  string // starts the key of each bucket; the value is its sum

	mu      sync.RWMutex // held to change the rows
	buckets []bucket     // in order, the first from ""; nil until they are loaded
}

type bucket struct {
	from string
	sum  reconcile.Sum
}

// lock takes the lock, for writing or not, with the buckets loaded.
func (t *tally) lock(writing bool) (unlock func(), _ error) {
	if t.mu.RLock(); t.buckets != nil && !writing {
		return t.mu.RUnlock, nil
	}
	t.mu.RUnlock()
	if t.mu.Lock(); t.buckets != nil {
		return t.mu.Unlock, nil
	}
	buckets := []bucket{{}}
	if err := t.table.each(t.sums, func(key string, value []byte) error {
		b := bucket{from: key[len(t.sums):]}
		_, err := binary.Decode(value, binary.LittleEndian, &b.sum)
		if b.from == "" {
			buckets = buckets[:0]
		}
		buckets = append(buckets, b)
		return err
	}); err != nil {
		t.mu.Unlock()
		return nil, err
	}
	t.buckets = buckets
	return t.mu.Unlock, nil
}

// find returns the bucket that an item belongs in.
func (t *tally) find(item string) int {
	i, found := slices.BinarySearchFunc(t.buckets, item, func(b bucket, item string) int { return strings.Compare(b.from, item) })
	if !found {
		i--
	}
	return i
}

func (t *tally) span(i int) reconcile.Span {
	if i+1 == len(t.buckets) {
		return reconcile.Span{From: t.buckets[i].from, To: "\xff"}
	}
	return reconcile.Span{From: t.buckets[i].from, To: t.buckets[i+1].from}
}

// set changes an item's row from one value to another, in c. The caller holds the lock, and must then call commit.
func (t *tally) set(c changes, item string, old, value []byte) {
	c[t.rows+item] = value
	b := &t.buckets[t.find(item)]
	switch was, is := len(old) > 0 && old[0] == counted, len(value) > 0 && value[0] == counted; {
	case was == is:
		return
	case is:
		b.sum.Add(reconcile.SumOf([]byte(item)))
	default:
		b.sum.Remove(reconcile.SumOf([]byte(item)))
	}
	c[t.sums+b.from] = b.sum.AppendTo(c[t.sums+b.from][:0])
}

// commit writes c, unless making it has failed.
func (t *tally) commit(c changes, failed error) error {
	if failed == nil && len(c) > 0 {
		failed = t.table.commit(c, false)
	}
	if failed != nil {
		t.buckets = nil
		return failed
	}
	for key := range c { // in any order: the buckets do not overlap
		if from, ok := strings.CutPrefix(key, t.sums); ok && t.buckets[t.find(from)].sum.Count >= 2*bucketSize {
			t.split(t.find(from))
		}
	}
	return nil
}

// split is tried again at the next change if it fails.
func (t *tally) split(i int) {
	parts, c := []bucket{{from: t.buckets[i].from}}, changes{}
	err := t.scan(t.span(i), func(item []byte) bool {
		if parts[len(parts)-1].sum.Count == bucketSize {
			parts = append(parts, bucket{from: string(item)})
		}
		parts[len(parts)-1].sum.Add(reconcile.SumOf(item))
		return true
	})
	for _, b := range parts {
		c[t.sums+b.from] = b.sum.AppendTo(nil)
	}
	if err == nil && t.table.commit(c, false) == nil {
		t.buckets = slices.Replace(t.buckets, i, i+1, parts...)
	}
}

func (t *tally) scan(span reconcile.Span, visit func(item []byte) bool) error {
	it, err := t.table.cursor(t.rows+span.From, t.rows+span.To)
	if err != nil {
		return err
	}
	return t.scanWith(it, visit)
}

func (t *tally) scanWith(it cursor, visit func(item []byte) bool) error {
	for ok := it.First(); ok; ok = it.Next() {
		if value := it.Value(); len(value) > 0 && value[0] == counted && !visit(it.Key()[len(t.rows):]) {
			break
		}
	}
	return it.Close()
}

// sumIn returns the sum of the part of a bucket that is in a span.
func (t *tally) sumIn(i int, span reconcile.Span) (sum reconcile.Sum, _ error) {
	if span = span.Within(t.span(i)); span == t.span(i) {
		return t.buckets[i].sum, nil
	}
	err := t.scan(span, func(item []byte) bool {
		sum.Add(reconcile.SumOf(item))
		return true
	})
	return sum, err
}

// Sum implements reconcile.Set.
func (t *tally) Sum(span reconcile.Span) (all reconcile.Sum, _ error) {
	unlock, err := t.lock(false)
	if err != nil {
		return all, err
	}
	defer unlock()
	for i := t.find(span.From); i < len(t.buckets) && t.buckets[i].from < span.To; i++ {
		sum, failed := t.sumIn(i, span)
		all.Add(sum)
		err = errors.Join(err, failed)
	}
	return all, err
}

// Each implements reconcile.Set. Visit may take long, and may write.
func (t *tally) Each(span reconcile.Span, skip uint64, visit func(string) bool) error {
	unlock, err := t.lock(false)
	if err != nil {
		return err
	}
	for i := t.find(span.From); skip >= bucketSize && i+1 < len(t.buckets) && t.buckets[i+1].from < span.To; i++ {
		var sum reconcile.Sum
		if sum, err = t.sumIn(i, span); err != nil || sum.Count > skip {
			break
		}
		skip, span.From = skip-sum.Count, t.buckets[i+1].from
	}
	var it cursor
	if err == nil {
		it, err = t.table.cursor(t.rows+span.From, t.rows+span.To)
	}
	if unlock(); err != nil {
		return err
	}
	return t.scanWith(it, func(item []byte) bool {
		if skip > 0 {
			skip--
			return true
		}
		return visit(string(item))
	})
}
