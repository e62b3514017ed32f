package reconcile

const (
	fewItems   = 8         // are listed without being asked for
	itemsBytes = 128 << 10 // after which an answer lists no more
)

type query struct {
	Span
	list bool
}

// Answer answers a question about a set. The answer has less than 5 MiB, and for items of usual length under 200 KiB.
func Answer(set Set, question []byte) ([]byte, error) {
	d := decoder{rest: question}
	queries := make([]query, d.number(maxSpans))
	for i := range queries {
		queries[i] = query{Span{d.text(), d.text()}, d.number(1) == 1}
		// Overlapping spans would let one question cost many passes over the set.
		d.need(!queries[i].Empty() && (i == 0 || queries[i-1].To <= queries[i].From), "its spans are out of order")
	}
	if err := d.end(); err != nil {
		return nil, err
	}
	a := answer{set: set}
	for _, q := range queries {
		if err := a.add(q); err != nil {
			return nil, err
		}
	}
	return a.out, nil
}

type answer struct {
	encoder
	set    Set
	listed int
}

func (a *answer) add(q query) error {
	sum, err := a.set.Sum(q.Span)
	switch full := a.listed+fewItems > maxItems || len(a.out) > itemsBytes; {
	case err != nil:
		return err
	case full: // it will be asked again
		a.number(1)
		a.summary(sum)
		return nil
	case q.list || sum.Count <= fewItems:
		return a.list(q.Span)
	}
	return a.split(q.Span, sum)
}

func (a *answer) summary(sum Sum) {
	f := sum.fingerprint()
	a.number(2*sum.Count + 1)
	a.out = append(a.out, f[:]...)
}

// between returns the shortest string that is after one item and not after the next.
func between(item, next string) string { return next[:shared(item, next)+1] }

func (a *answer) list(span Span) error {
	var (
		items []string
		rest  = Span{span.To, span.To}
		size  = len(a.out)
	)
	if err := a.set.Each(span, 0, func(item string) bool {
		if len(items) > 0 && (a.listed+len(items) == maxItems || size > itemsBytes) {
			rest.From = between(items[len(items)-1], item)
			return false
		}
		items, size = append(items, item), size+len(item)
		return true
	}); err != nil {
		return err
	}
	if a.listed += len(items); rest.Empty() {
		a.number(1)
	} else {
		a.number(2)
		a.text(rest.From)
	}
	a.number(2 * uint64(len(items)))
	for _, item := range items {
		a.text(item)
	}
	if rest.Empty() {
		return nil
	}
	sum, err := a.set.Sum(rest)
	a.summary(sum)
	return err
}

func (a *answer) split(span Span, whole Sum) error {
	const fewest = 4
	var (
		each = max(fewest, (whole.Count+maxParts-1)/maxParts)
		ends []string
	)
	for rest := span; uint64(len(ends)+1)*each < whole.Count; {
		var pair []string
		if err := a.set.Each(rest, each-1, func(item string) bool {
			pair = append(pair, item)
			return len(pair) < 2
		}); err != nil {
			return err
		} else if len(pair) < 2 { // it has just shrunk
			break
		}
		rest.From = between(pair[0], pair[1])
		ends = append(ends, rest.From)
	}
	if len(ends) == 0 {
		return a.list(span)
	}
	a.number(uint64(len(ends) + 1))
	for _, end := range append(ends, span.To) {
		sum, err := a.set.Sum(Span{span.From, end})
		if err != nil {
			return err
		} else if end != span.To {
			a.text(end)
		}
		a.summary(sum)
		span.From = end
	}
	return nil
}
