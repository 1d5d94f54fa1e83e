package schema

import (
	"fmt"
	"slices"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/internal/base/typed"
)

// The fields of an entry of a merged list, and the one in its value that deletes it.
const (
	fieldKey   = 1
	fieldValue = 2
	fieldEmpty = 1
)

type entry struct {
	key   string
	value []byte
}

func (f *Field) entries(message []byte) (all []entry) {
	for r := range record.All(record.Only(message, f.Number)) {
		key, _ := record.Last(r.Data, fieldKey)
		value, _ := record.Inner(r.Data, fieldValue)
		all = append(all, entry{string(key.Data), value})
	}
	return all
}

func (e entry) deletes() bool {
	_, empty := record.Last(e.value, fieldEmpty)
	return empty || len(e.value) == 0
}

// checkMerge refuses entries that would not do what they seem to.
func (f *Field) checkMerge(records []byte) error {
	seen := map[string]bool{}
	for _, e := range f.entries(records) {
		if len(e.value) == 0 {
			return fmt.Errorf("%s: value is missing", typed.Shorten(e.key))
		} else if seen[e.key] {
			return fmt.Errorf("%s is given twice", typed.Shorten(e.key))
		}
		seen[e.key] = true
	}
	return nil
}

// HasMerged reports whether content holds each entry that was sent to a merged
// list, and none that was to be deleted. An empty list was meant to clear it.
func (v View) HasMerged(leaf *Leaf, sent, content []byte) bool {
	wanted, held := leaf.entries(sent), slices.DeleteFunc(leaf.entries(content), entry.deletes)
	layout := find(leaf.Message.Fields, func(f *Field) bool { return f.Number == fieldValue }).Message
	for _, want := range wanted {
		at := slices.IndexFunc(held, func(e entry) bool { return e.key == want.key })
		if want.deletes() != (at < 0) || at >= 0 && v.object(layout, nil, held[at].value) != v.object(layout, nil, want.value) {
			return false
		}
	}
	return len(wanted) > 0 || len(held) == 0
}
