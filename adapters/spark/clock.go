package spark

import (
	"cmp"
	"context"
	"errors"
	"time"

	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// setClock gives the time to a device that has lost it. Profiles stand still without it.
func (s *session) setClock(ctx context.Context) error {
	// Wait for a plausible year, because a gateway without a battery may not know the
	// time yet, and newer firmware takes the time only once.
	const earliestPlausibleYear = 2025
	now := time.Now()
	if !s.options.SetClock {
		return nil
	} else if now.Year() < earliestPlausibleYear || s.host.Settings().Access == point.AccessReadOnly {
		s.client.newHandshake.Store(true) // look again at the next poll: a reload can change the access
		return nil
	}
	b, clock := s.findClock()
	if clock == nil || s.clockIsSet(b, clock) {
		s.clockFailures = 0
		return nil
	}
	if overruled := point.CheckOption(s.blocks.rules(), b.pointOf(clock), point.Int(now.Unix())) != nil; overruled {
		return nil
	}
	_, err := s.setField(ctx, b, clock, point.Int(now.Unix()))
	if err != nil && point.CodeOf(err) == "" {
		return err
	} else if s.clockIsSet(b, clock) {
		s.clockFailures = 0
		return nil
	}
	// Try only a few times, because a write at each poll would wear the flash.
	if s.clockFailures++; s.clockFailures%attempts != 0 {
		s.client.newHandshake.Store(true)
	}
	s.host.Logger().Warn("the device's clock could not be set", "error", cmp.Or(err, errors.New("the device ignores the write")))
	return nil
}

// adjustableClock is that of old firmware, which unlike later ones can be corrected.
const adjustableClock = "secondsSinceEpoch"

func (s *session) findClock() (*block, *schema.Leaf) {
	for _, b := range s.blocks.sorted() {
		if b.layout == nil {
			continue
		}
		if clock := cmp.Or(b.layout.Leaf(adjustableClock), b.layout.Leaf("systemTime")); clock != nil {
			return b, clock
		}
	}
	return nil, nil
}

func (s *session) clockIsSet(b *block, clock *schema.Leaf) bool {
	const tolerance = 60
	held, _ := s.heldValue(b, clock).Float()
	off := float64(time.Now().Unix()) - held
	return held >= max(clock.Min, 1) && (clock.Route != adjustableClock || max(off, -off) <= tolerance)
}
