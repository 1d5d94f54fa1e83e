package spark

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// edit gives the field at a path new records.
type edit struct {
	path    record.Path
	records []byte
}

// readback says how to learn what a refused write has done. Its zero is for a
// write that cannot be read back.
type readback struct {
	// held returns the value in the block as last read, and taken whether that is the one sent.
	held  func() point.Value
	taken func() bool
}

// change writes some fields of a block and leaves all else as it is.
func (s *session) change(ctx context.Context, b *block, edits []edit, check readback) (point.Outcome, error) {
	dialect := s.client.dialect
	request := codec.Block{ID: b.id, Type: b.typeID}
	// Read first where no mask can name the field, because its neighbours are then written too.
	if dialect < codec.FlatMasks || dialect == codec.FlatMasks && len(edits[0].path) > 1 {
		base, err := s.baseForRewriting(ctx, b, edits[0].path)
		if err != nil {
			return point.Outcome{}, err
		}
		request.Groups, request.Content = base.Groups, base.Content
		if dialect == codec.FlatMasks {
			request.Content = record.Only(request.Content, edits[0].path[0])
		}
	}
	for _, e := range edits {
		var ok bool
		if request.Content, ok = record.Replace(request.Content, e.path, e.records); !ok {
			return point.Outcome{}, point.Errorf(point.CodeRejected, "nothing was written: the block %s is not laid out as expected", b.name)
		}
		if dialect >= codec.FlatMasks {
			request.Mask = record.Mask{Mode: record.MaskOnly, Paths: append(request.Mask.Paths, e.path)}
		}
	}
	return s.write(ctx, b, request, check)
}

// baseForRewriting reads the block whose other fields a write must repeat. If the
// running block cannot be read, that is the stored one, so that it can still be mended.
func (s *session) baseForRewriting(ctx context.Context, b *block, edited record.Path) (base codec.Block, err error) {
	err = s.refresh(ctx, b)
	base = b.latest
	if point.CodeOf(err) == point.CodeRejected && b.unreadable {
		reply, storedErr := s.client.read(ctx, codec.OpReadStored, codec.Block{ID: b.id})
		if storedErr == nil && len(reply.Blocks) == 1 && reply.Blocks[0].ID == b.id && reply.Blocks[0].Type == b.typeID {
			base, err = reply.Blocks[0], nil
		}
	}
	if err != nil {
		return base, fmt.Errorf("nothing was written: %w", err)
	} else if b.inactive() {
		return base, point.Errorf(point.CodeRejected, "the block %s is inactive; set %[1]s/groups to an active group first", b.name)
	}
	if lost := lostByRewriting(b, base.Mask, edited, s.client.dialect); lost != nil {
		return base, point.Errorf(point.CodeRejected, "nothing was written: the device does not report %s/%s just now, and a write would set it to 0", b.name, lost.Route)
	}
	return base, nil
}

// lostByRewriting returns another setting that would be written although it could not be read.
func lostByRewriting(b *block, absent record.Mask, edited record.Path, dialect codec.Dialect) *schema.Leaf {
	for _, leaf := range b.leaves() {
		rewritten := dialect < codec.FlatMasks || leaf.Path[0] == edited[0]
		if rewritten && leaf.IsSetting() && !slices.Equal(leaf.Path, edited) && absent.Hides(leaf.Path) {
			return leaf
		}
	}
	return nil
}

// write sends a block and reports what the device then holds. It has an outcome
// only if the write was refused and yet changed the value.
func (s *session) write(ctx context.Context, b *block, request codec.Block, check readback) (point.Outcome, error) {
	s.client.secrets.rememberPassword(request)
	reply, err := s.client.write(ctx, request)
	damaged := reply.Fault != "" && !reply.Garbled
	switch {
	case err == nil && len(reply.Blocks) == 1:
		return point.Outcome{}, s.applyAnswer(b, reply)
	case point.CodeOf(err) == point.CodeRejected && reply.Status != s.client.dialect.NoSuchBlock():
		return s.afterRefusal(ctx, b, err, check)
	case err != nil && !damaged:
		return point.Outcome{}, err
	}
	return point.Outcome{}, wire.Unconfirmed(s.refresh(ctx, b))
}

// afterRefusal reads the block back, because the firmware applies a write before it stores it.
func (s *session) afterRefusal(ctx context.Context, b *block, refusal error, check readback) (point.Outcome, error) {
	unstored := s.runsUnstored(refusal)
	if check.held == nil {
		if unstored != nil {
			return point.Outcome{}, unstored
		}
		return point.Outcome{}, refusal
	}
	outcome, err := wire.AfterRefusal(refusal, check.held(), func() (point.Value, error) {
		err := s.refresh(ctx, b)
		return check.held(), err
	})
	switch code := point.CodeOf(err); {
	case unstored == nil || code == "" || code == point.CodeRejected && !check.taken():
		return outcome, err
	case code != point.CodeTimeout:
		return point.Outcome{Value: check.held(), ReadBack: true}, unstored
	case b.unreadable:
		return point.Outcome{}, unstored
	default:
		return outcome, err
	}
}

// runsUnstored rewords a refusal that comes after the change has been made, and is nil for any other.
func (s *session) runsUnstored(refusal error) *point.Error {
	refused, ok := errors.AsType[*point.Error](refusal)
	if !ok || refused.DeviceCode == nil || !s.client.dialect.FailedToStore(*refused.DeviceCode) {
		return nil
	}
	return point.Errorf(point.CodeMismatch, "the change runs, but storing it was refused, so it will be lost at a reboot: %v", refusal).WithDeviceCode(*refused.DeviceCode)
}
