package simulator

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/internal/sim"
)

// mostEncodablePoints is the longest profile that can be stored or sent. A longer one
// still runs. Real firmware has such a limit too, but its size is not known.
const mostEncodablePoints = 64

var (
	storeIsFull  = refusal{16, 5}
	notEncodable = refusal{12, 14}
)

func (s *Spark) habits() sim.Habits {
	return sim.Habits{
		RefuseButApply: func() (path, input string) {
			s.locked(func() { s.storeFull = true })
			return "fridge/storedSetting", "4"
		},
		BreakObject: func() (path string) {
			s.locked(func() { s.blocks[spareID].broken = true })
			return "spare/offset"
		},
	}
}

func (b *block) encodable() bool {
	return !b.broken && (b.kind != typeProfile || len(b.fields.each(1)) <= mostEncodablePoints)
}

// untilUnencodable returns the blocks that are sent before an answer breaks off.
func untilUnencodable(blocks []*block) ([]*block, refusal) {
	if at := slices.IndexFunc(blocks, func(b *block) bool { return !b.encodable() }); at >= 0 {
		return blocks[:at], notEncodable
	}
	return blocks, accepted
}

// store comes after a block has been changed, so a failure leaves the change running.
func (s *Spark) store(b *block) refusal {
	switch {
	case !b.encodable():
		return notEncodable
	case s.storeFull:
		return storeIsFull
	}
	b.stored = maps.Clone(b.fields)
	return accepted
}

func parsed(value []byte) message {
	data, _ := protowire.ConsumeBytes(value)
	m, _ := parseMessage(data)
	return m
}

// mergedVariables applies written entries by name; an empty value deletes.
func mergedVariables(held, written message) message {
	byName := map[string]message{}
	for _, value := range slices.Concat(held.each(1), written.each(1)) {
		entry := parsed(value)
		if byName[string(entry.bytes(1))] = entry; entry.inner(2).number(1) != 0 {
			delete(byName, string(entry.bytes(1)))
		}
	}
	merged := message{}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		merged.addBytes(1, byName[name].encode())
	}
	return merged
}

// withoutZeroArguments is a sequence as firmware sends it whose arguments are plain fields.
func withoutZeroArguments(sequence message) message {
	plain := maps.Clone(sequence)
	delete(plain, 2)
	for _, value := range sequence.each(2) {
		written, instruction := parsed(value), message{}
		for operation := range written {
			arguments := written.inner(operation)
			maps.DeleteFunc(arguments, func(number protowire.Number, _ []byte) bool { return slices.Equal(arguments.first(number), []byte{0}) })
			instruction.addBytes(operation, arguments.encode())
		}
		plain.addBytes(2, instruction.encode())
	}
	return plain
}
