package modbus

import (
	"context"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/modbus/internal/bus"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/point"
)

const (
	// maxReadsInStep bounds the search for what a unit refuses. The next poll goes on with it.
	maxReadsInStep     = 16
	lookForMarkerEvery = 30 * time.Second
	// An unreadable value is tried ever more rarely; silence costs the line far more than a refusal.
	firstRest, longestRestIfRefused, longestRestIfSilent = 10 * time.Second, 5 * time.Minute, 30 * time.Minute
)

func (s *session) Poll() (steps []point.Step) {
	if s.lacksMarker && time.Since(s.lookedAt) >= lookForMarkerEvery {
		steps = append(steps, s.lookForSunSpec)
	}
	if s.serialNumberIsDue() {
		steps = append(steps, s.checkSerialNumber)
	}
	s.plan.rejoinIfDue()
	now := time.Now()
	for _, b := range s.plan.blocks {
		if !now.Before(b.due) && slices.ContainsFunc(b.registers, s.isWanted) {
			steps = append(steps, func(ctx context.Context) error { return s.pollBlock(ctx, b) })
		}
	}
	if len(steps) == 0 {
		steps = append(steps, s.makeContact) // so that the status stays true
	}
	return steps
}

func (s *session) isWanted(r *regmap.Register) bool {
	return !r.Unlisted && s.rules.Includes(r.Point(point.Null()))
}

func (s *session) lookForSunSpec(ctx context.Context) error {
	if err := s.discover(ctx); err != nil || s.lacksMarker {
		return err
	}
	return s.introduce(ctx)
}

// pollBlock reads a block and, if the unit refuses it, its parts.
func (s *session) pollBlock(ctx context.Context, first *block) error {
	queue := []*block{first}
	for reads := 0; len(queue) > 0 && reads < maxReadsInStep; reads++ {
		b := queue[0]
		parts, err := s.readBlock(ctx, b)
		if err != nil && b != first && point.CodeOf(err) != "" {
			return nil // the unit has answered, and the next poll has the parts
		} else if err != nil {
			return err
		}
		queue = append(parts, queue[1:]...)
	}
	return nil
}

// readBlock returns the parts that are to be read in the block's place, if any.
func (s *session) readBlock(ctx context.Context, b *block) (parts []*block, err error) {
	read, err := s.readWithFactors(ctx, b.Span, b.registers, s.client.Read)
	switch code := point.CodeOf(err); {
	case err == nil:
		if b.rest > 0 {
			s.plan.rejoinLater()
			delete(s.warned, warning{warnedUnreadable, b.registers[0].Path})
		}
		b.failures, b.rest, b.settled, s.answered = 0, 0, true, b.registers[0].Span
		// Half a period early, or jitter would make it miss its poll.
		b.due = time.Now().Add(b.registers[0].Every - s.host.Settings().Poll/2)
		s.report(b.registers, read)
		return nil, nil
	case code == "":
		return nil, err
	case bus.Silent(err):
		return nil, s.afterSilence(ctx, b, err)
	case code == point.CodeRejected || code == point.CodeUnsupported:
		if !bus.Absent(err) {
			s.plan.rejoinLater()
		}
		if parts = s.plan.split(b); parts == nil {
			s.setAside(b, err, longestRestIfRefused)
		}
		return parts, nil
	default:
		if b.failures++; b.failures > 1 {
			s.report(b.registers, nil)
		}
		return nil, point.Errorf(point.CodeBusy, "%v", err)
	}
}

// afterSilence tells a block that the unit ignores from a unit that is gone. Only the
// latter is a timeout to the bridge, which would take the device offline.
func (s *session) afterSilence(ctx context.Context, b *block, silence error) error {
	if b.failures++; b.failures == 1 && b.rest == 0 {
		return silence // the bridge tries again
	}
	witness, found := s.witnessFor(b)
	if !found {
		return silence
	} else if err := s.ping(ctx, witness); err != nil {
		return err
	}
	if s.plan.split(b) == nil {
		s.setAside(b, silence, longestRestIfSilent)
	} else {
		s.plan.rejoinLater()
		s.report(b.registers, nil)
	}
	return nil
}

// witnessFor returns a read that the unit should answer even if it ignores the block.
func (s *session) witnessFor(b *block) (witness codec.Span, found bool) {
	if s.answered.Count > 0 && s.answered != b.Span {
		return s.answered, true
	}
	for _, other := range s.plan.blocks {
		if other != b && other.rest == 0 {
			return other.registers[0].Span, true
		}
	}
	return witness, false
}

// setAside publishes null for a value that cannot be read, and leaves it alone for a while.
func (s *session) setAside(b *block, cause error, longestRest time.Duration) {
	b.rest = min(max(2*b.rest, firstRest), longestRest)
	b.due, b.failures, b.settled = time.Now().Add(b.rest), 0, true
	s.report(b.registers, nil)
	if at := slices.IndexFunc(b.registers, s.isWanted); at >= 0 {
		s.warnOnce(warning{warnedUnreadable, b.registers[0].Path}, fmt.Sprintf("%s is null, because %s cannot be read: %v", b.registers[at].Path, b.Span, cause))
	}
}
