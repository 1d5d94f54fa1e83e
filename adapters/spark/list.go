package spark

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/point"
)

const (
	// lastSystemID is the highest id that any known firmware gives a block of its own.
	lastSystemID = 19
	// longestIDGap is how many free ids in a row end a search for blocks.
	longestIDGap = 32
	// searchEvery is how often a device that cannot list its blocks is searched for new ones.
	searchEvery = time.Minute
)

// listing is what one round of reading has found.
type listing struct {
	// blocks holds those that cannot be read too, as far as they are known.
	blocks []codec.Block
	// failures says why a block cannot be read, by id.
	failures map[uint32]error
	// asked holds the ids that need no further request.
	asked map[uint32]bool
}

// cannotSend reports whether the device answered, but with no usable block.
func cannotSend(reply codec.Reply, err error) bool {
	return point.CodeOf(err) == point.CodeRejected || reply.Fault == codec.FaultDecode
}

// readAll reads every block. One block that the firmware cannot encode makes it
// break off the list, and then the rest are read singly.
func (s *session) readAll(ctx context.Context) error {
	reply, err := s.client.read(ctx, codec.OpList, codec.Block{})
	if err != nil && !cannotSend(reply, err) {
		return err
	}
	found := &listing{blocks: reply.Blocks, failures: map[uint32]error{}, asked: map[uint32]bool{}}
	for _, b := range reply.Blocks {
		found.asked[b.ID] = true
	}
	if err == nil {
		s.searched = time.Time{}
	} else if time.Since(s.searched) >= searchEvery {
		if err := s.search(ctx, found); err != nil {
			return err
		}
	}
	// Ask for each missing block before removing it, also because a lost comma or a
	// stray newline can take blocks out of a list unnoticed.
	if err := s.readSingly(ctx, found, slices.Sorted(maps.Keys(s.blocks.byID))...); err != nil {
		return err
	}
	if err := s.addNames(ctx, found.blocks); err != nil {
		return err
	}
	if err != nil && time.Since(s.searched) >= searchEvery {
		s.searched = time.Now()
	}
	s.blocks.updateWith(found.failures, found.blocks)
	return nil
}

// search finds blocks without their list: by the list of names or of stored blocks,
// and by trying the ids that the device hands out.
func (s *session) search(ctx context.Context, found *listing) error {
	op := codec.OpListStored
	if s.client.dialect == codec.Named {
		op = codec.OpListNames
	}
	reply, err := s.client.read(ctx, op, codec.Block{})
	if err != nil && !cannotSend(reply, err) {
		return err
	}
	ids := slices.Sorted(maps.Keys(s.options.Names))
	for _, b := range reply.Blocks {
		ids = append(ids, b.ID)
	}
	if op == codec.OpListNames && err == nil {
		return s.readSingly(ctx, found, ids...)
	}
	for id := range uint32(lastSystemID) {
		ids = append(ids, id+1)
	}
	if err := s.readSingly(ctx, found, ids...); err != nil {
		return err
	}
	for id, gap := uint32(firstUserID), 0; gap < longestIDGap && id < firstUserID+mostBlocks; id++ {
		if err := s.readSingly(ctx, found, id); err != nil {
			return err
		}
		if gap++; slices.ContainsFunc(found.blocks, func(b codec.Block) bool { return b.ID == id }) {
			gap = 0
		}
	}
	return nil
}

func (s *session) readSingly(ctx context.Context, found *listing, ids ...uint32) error {
	for _, id := range ids {
		if found.asked[id] || id > s.client.dialect.MaxID() {
			continue
		}
		found.asked[id] = true
		switch reply, err := s.client.read(ctx, codec.OpRead, codec.Block{ID: id}); {
		case reply.Status == s.client.dialect.NoSuchBlock():
			s.blocks.remove(id)
		case err == nil:
			found.blocks = append(found.blocks, reply.Blocks...)
		case !cannotSend(reply, err):
			return err
		default:
			known, storedErr := s.lastKnown(ctx, id)
			if storedErr != nil {
				return storedErr
			}
			found.blocks, found.failures[id] = append(found.blocks, known), err
		}
	}
	return nil
}

// lastKnown returns a block that cannot be read as it last was, else as it is stored.
func (s *session) lastKnown(ctx context.Context, id uint32) (codec.Block, error) {
	if b := s.blocks.byID[id]; b != nil {
		return b.latest, nil
	}
	reply, err := s.client.read(ctx, codec.OpReadStored, codec.Block{ID: id})
	switch {
	case err == nil && len(reply.Blocks) == 1 && reply.Blocks[0].ID == id:
		return reply.Blocks[0], nil
	case err == nil || cannotSend(reply, err):
		return codec.Block{ID: id}, nil
	default:
		return codec.Block{}, err
	}
}

// addNames asks for the names of new blocks, if the device has left them out.
func (s *session) addNames(ctx context.Context, blocks []codec.Block) error {
	nameless := func(seen codec.Block) bool {
		known := s.blocks.byID[seen.ID]
		return seen.Name == "" && (known == nil || known.typeID != seen.Type || known.deviceName == "")
	}
	if s.client.dialect != codec.Named || !slices.ContainsFunc(blocks, nameless) {
		return nil
	}
	reply, err := s.client.read(ctx, codec.OpListNames, codec.Block{})
	for _, named := range reply.Blocks {
		if at := slices.IndexFunc(blocks, func(b codec.Block) bool { return b.ID == named.ID }); at >= 0 {
			blocks[at].Name, blocks[at].Type = named.Name, cmp.Or(blocks[at].Type, named.Type)
		}
	}
	return err
}

// warnUnreadable tells users once of a block whose points have all become null.
func (c *catalog) warnUnreadable(b *block, cause error) {
	warning := fmt.Sprintf("the block %s cannot be read (%v); set its lists again, delete it, or reboot the device to load the stored one", b.name, cause)
	c.host.Logger().Warn(warning)
	c.host.Event(point.LogEvent("warning", warning))
}
