package uplink

const (
	maxBatchBytes = 32 << 10
	shrinkBy      = 4
	// firstPatience and longestPatience are in messages.
	firstPatience   = 4
	longestPatience = 1 << 16
)

// batchSizes learns how large a batch may be, from a broker that does not announce
// its limit. The same narrowing finds one value that it will not take.
type batchSizes struct {
	limit int
	// The limit doubles when patience messages that needed it have been taken.
	taken, patience int
	grown           bool
	// largest is the largest batch that the broker has taken.
	largest int
}

func newBatchSizes() batchSizes { return batchSizes{limit: maxBatchBytes, patience: firstPatience} }

func (s *batchSizes) forgetRefusals() {
	s.limit, s.taken, s.patience, s.grown = maxBatchBytes, 0, firstPatience, false
}

func (s *batchSizes) refused(bytes int) {
	// A try at a larger size may cost the connection, so they become ever rarer.
	if s.grown {
		s.patience = min(s.patience*shrinkBy, longestPatience)
	}
	s.limit, s.taken, s.grown = max(min(s.limit, bytes/shrinkBy), 1), 0, false
}

func (s *batchSizes) accepted(bytes int) {
	if s.largest = max(s.largest, bytes); s.limit == maxBatchBytes || bytes < s.limit/3 {
		return
	}
	if s.taken++; s.taken >= s.patience {
		s.limit, s.taken, s.grown = min(2*s.limit, maxBatchBytes), 0, true
	}
}
