package spark

import (
	"cmp"
	"context"
	"fmt"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/point"
)

// typeCorrupted stands, as [codec.TypeDeprecated] does, for a stored block that the firmware could not load.
const typeCorrupted = 65532

func (s *session) backup(ctx context.Context, _ point.Args) (point.Outcome, error) {
	stored, err := s.readRunningAndStored(ctx)
	if err != nil {
		return point.Outcome{}, err
	}
	if b := s.blocks.byID[sysInfoID]; b != nil && !s.blocks.showsRoute(b, "protocolDate") {
		return point.Outcome{}, backupWouldShow(b.name + "/protocolDate")
	}
	file := backupFile{Format: backupFormat, ProtocolDate: s.client.identity.ProtocolDate, Blocks: []savedBlock{}}
	for _, b := range s.blocks.sorted() {
		source, isStored := stored[b.id]
		if !isStored || b.id < firstUserID && !b.unreadable {
			source = b.latest
		}
		switch settings := portableSettings(b); {
		case b.id < firstUserID && len(settings) == 0:
			continue
		case b.typeID == codec.TypeDeprecated || b.typeID == typeCorrupted:
			file.LeftOut = append(file.LeftOut, b.name)
			continue
		case !isStored && (b.unreadable || b.inactive() || b.malformed()):
			return point.Outcome{}, point.Errorf(point.CodeRejected, "the block %s can be read neither as it runs nor from storage; mend or delete it first", b.name)
		case b.id < firstUserID:
			source.Content = recordsOf(settings, source.Content)
		}
		if err := s.blocks.checkBackup(b, source.Content); err != nil {
			return point.Outcome{}, err
		}
		saved := savedBlock{ID: b.id, Type: b.typeName(), Name: cmp.Or(b.deviceName, s.options.Names[b.id]), Data: new(append([]byte{}, source.Content...))}
		if s.client.dialect == codec.Hex && b.id >= firstUserID {
			saved.Groups = &source.Groups
		}
		file.Blocks = append(file.Blocks, saved)
	}
	return point.Outcome{Value: point.Marshal(file)}, nil
}

// readRunningAndStored brings the catalog up to date, and returns the stored form
// of each of its blocks that has one.
func (s *session) readRunningAndStored(ctx context.Context) (map[uint32]codec.Block, error) {
	if err := s.readAllAfterChange(ctx); err != nil {
		return nil, fmt.Errorf("the blocks could not be read: %w", err)
	}
	list, err := s.client.read(ctx, codec.OpListStored, codec.Block{})
	if err != nil && !cannotSend(list, err) {
		return nil, fmt.Errorf("the stored blocks could not be read: %w", err)
	}
	stored := map[uint32]codec.Block{}
	keep := func(blocks []codec.Block) {
		for _, found := range blocks {
			if b := s.blocks.byID[found.ID]; b != nil && b.typeID == found.Type {
				stored[found.ID] = found
			}
		}
	}
	keep(list.Blocks)
	// A list may have broken off, or lost an entry on the link.
	for _, b := range s.blocks.sorted() {
		if _, listed := stored[b.id]; listed || b.id < firstUserID {
			continue
		}
		single, err := s.client.read(ctx, codec.OpReadStored, codec.Block{ID: b.id})
		if err != nil && !cannotSend(single, err) {
			return nil, fmt.Errorf("the stored block %s could not be read: %w", b.name, err)
		}
		keep(single.Blocks)
	}
	return stored, nil
}
