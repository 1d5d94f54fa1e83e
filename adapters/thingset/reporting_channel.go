package thingset

import (
	"cmp"
	"context"
	"regexp"
	"strconv"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// channel is a publication channel of v0.2. Whether it is on cannot be read.
type channel struct {
	session *session
	client  legacyClient
	label   string
}

func (s *session) channels(ctx context.Context) (found []reportSource, err error) {
	legacy := s.client.(legacyClient)
	names, err := legacy.request(ctx, codec.FunctionPub, codec.Value{})
	for _, name := range names.Strings() {
		if codec.Requestable(name) {
			found = append(found, channel{s, legacy, name})
		}
	}
	return found, err
}

func (c channel) name() string { return c.label }

var channelInterval = regexp.MustCompile(`_([0-9]{1,5})(ms|s|min|h)$`)

// period is what the name says, as in Serial_1s, or 0.
func (c channel) period() time.Duration {
	match := channelInterval.FindStringSubmatch(c.label)
	if match == nil {
		return 0
	}
	count, _ := strconv.Atoi(match[1])
	return time.Duration(count) * timeUnits[match[2]]
}

func (c channel) members(ctx context.Context) ([]string, error) {
	listed, err := c.client.request(ctx, codec.FunctionPub, codec.Text(c.label))
	if err != nil {
		return nil, err
	}
	return c.session.memberPaths(c.session.tree.root, listed.Children), nil
}

func (c channel) state(ctx context.Context) (state reportState, err error) {
	if state.Name = c.label; c.period() > 0 {
		state.Period = c.period().String()
	}
	if state.Members, err = c.members(ctx); refused(err) {
		return state, nil
	}
	return state, err
}

func (c channel) apply(ctx context.Context, wanted reportSettings) error {
	if wanted.Period != 0 && wanted.Period != c.period() {
		return point.Errorf(point.CodeUnsupported, "the firmware fixes the period of a v0.2 channel")
	}
	if wanted.Members != nil {
		if err := c.replaceMembers(ctx, *wanted.Members); err != nil {
			return err
		}
	}
	if wanted.Enabled != nil {
		return c.change(ctx, codec.Bool(*wanted.Enabled))
	}
	return nil
}

func (c channel) change(ctx context.Context, setting codec.Value) error {
	return c.session.withLogin(ctx, c.session.tree.root, 0, func() error {
		_, err := c.client.request(ctx, codec.FunctionPub, codec.Pair(c.label, setting))
		if err == nil {
			c.session.changesTaken++
		}
		return err
	})
}

func (c channel) replaceMembers(ctx context.Context, names []string) error {
	items, err := c.session.resolveMembers(c.session.tree.root, names)
	if err != nil {
		return err
	}
	// The vendor's library says that it lacks this function when members are read,
	// but blames the format when they are written.
	held, err := c.members(ctx)
	if err != nil || checkMembers(held, items) == nil {
		return err
	}
	references := make([]codec.Value, len(items))
	for i, item := range items {
		if c.session.sharesName(item) {
			return point.Errorf(point.CodeUnsupported, "no request can name %s alone", item.path)
		}
		if references[i], err = c.client.reference(ctx, item); err != nil {
			return err
		}
	}
	if err := c.change(ctx, codec.Array(references...)); err != nil {
		return err
	}
	if held, err = c.members(ctx); err != nil {
		return err
	}
	return checkMembers(held, items)
}

// lostSettings returns all of wanted once publications have been missed, because
// that is the only sign of a restart, which switches every channel off.
func (c channel) lostSettings(wanted reportSettings, silence time.Duration) reportSettings {
	const periodsMissed, usualPeriod = 3, 20 * time.Second
	if wanted.Enabled != nil && *wanted.Enabled && silence > periodsMissed*cmp.Or(c.period(), usualPeriod) {
		return wanted
	}
	return reportSettings{}
}
