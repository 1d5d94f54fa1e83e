package rap

import (
	"slices"

	"edgebridge/adapters/rap/internal/codec"
)

// taskIDs hands out the ids that a device copies into its replies. They fit in a
// byte, since the manual gives no width. Sets and calls have a range of their
// own, so that polls do not bring theirs round again.
type taskIDs struct {
	queries, changes int
	// unanswered holds the ids of sets and calls whose reply may yet come.
	unanswered []uint64
}

const (
	firstQueryID, queryIDs   = 0x10, 0x70
	firstChangeID, changeIDs = 0x80, 0x80
)

func (t *taskIDs) next(r codec.Request) codec.Number {
	if !r.Changes() {
		t.queries = (t.queries + 1) % queryIDs
		return codec.NumberOf(firstQueryID + uint64(t.queries))
	}
	for {
		t.changes = (t.changes + 1) % changeIDs
		if id := firstChangeID + uint64(t.changes); !slices.Contains(t.unanswered, id) {
			return codec.NumberOf(id)
		}
	}
}

// reserve keeps an id out of use until 64 more have been reserved.
func (t *taskIDs) reserve(id codec.Number) {
	if id.Given {
		t.unanswered = append(t.unanswered[max(len(t.unanswered)+1-changeIDs/2, 0):], id.Value)
	}
}
