package thingset

import (
	"context"
	"errors"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	item, described, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	if !item.requestable() || s.sharesName(item) {
		return point.Outcome{}, point.Errorf(point.CodeUnsupported, "no request can name %s alone", path)
	}
	if described.Type == point.TypeJSON {
		if err := checkElementTypes(value, item.element); err != nil {
			return point.Outcome{}, err
		}
	}
	before, err := s.valueBeforeSet(ctx, item)
	if errors.Is(err, errNotSent) && !refused(err) {
		return point.Outcome{}, err
	} else if err != nil && point.CodeOf(err) == "" { // an item that cannot be read can still be mended
		return point.Outcome{}, notSent(err)
	}
	err = s.withLogin(ctx, item, 0, func() error { return s.client.write(ctx, item, value) })
	switch {
	case errors.Is(err, errNotSent) || wantsLogin(err) || isNotFound(err): // refused before the value is looked at
		return point.Outcome{}, err
	case err != nil:
		return wire.AfterRefusal(err, before, func() (point.Value, error) { return s.readAgainIfLost(ctx, item) })
	}
	s.changesTaken++
	// A device may report success and then round, wrap or revert the value.
	switch held, err := s.readAgainIfLost(ctx, item); {
	case wantsLogin(err): // write-only
		return point.Outcome{}, nil
	case err != nil:
		return point.Outcome{}, wire.Unconfirmed(err)
	default:
		s.readBacks[item] = timedValue{held, time.Now()}
		outcome := point.Outcome{Value: held, ReadBack: true}
		s.tree.edit(func() { outcome.Resolution = item.printStep })
		return outcome, nil
	}
}

type timedValue struct {
	value point.Value
	at    time.Time
}

// valueBeforeSet is needed because a device may change although it refuses: v0.6
// stores the elements of an array that fit. An old reading could not tell that from
// a change by somebody else, but the read-back of a set just before can, which
// spares a control loop the request.
func (s *session) valueBeforeSet(ctx context.Context, item *object) (point.Value, error) {
	const freshFor = time.Second
	last := s.readBacks[item]
	if delete(s.readBacks, item); time.Since(last.at) < freshFor {
		return last.value, nil
	}
	return s.readAgainIfLost(ctx, item)
}

func (s *session) readAgainIfLost(ctx context.Context, item *object) (point.Value, error) {
	held, err := s.readValue(ctx, item)
	if mayPass(err) {
		return s.readValue(ctx, item)
	}
	return held, err
}
