package thingset

import (
	"cmp"
	"context"
	"errors"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// session polls and commands a device whose tree has been discovered.
type session struct {
	host    point.Host
	options *options
	client  client
	tree    *tree
	// freshlyRead spares the first poll, which would repeat the discovery.
	freshlyRead bool
	isGateway   bool
	logins      map[*object]loginState
	// pairedShape is the shape that the tree had when its ids were learnt, at pairedAt.
	pairedShape uint64
	pairedAt    time.Time
	// kept are the report options that a restart of the device would undo.
	kept []*keptReport
}

func (s *session) Poll() []point.Step {
	if s.freshlyRead {
		s.freshlyRead = false
		return nil
	}
	var steps []point.Step
	if s.isGateway {
		steps = append(steps, s.listNodes)
	}
	for _, group := range s.tree.selectObjects(s.tree.root, func(o *object) bool { return o.listable(s.tree.version) }) {
		poll := s.pollGroup
		if group.nodeID() != "" {
			poll = s.pollRemote
		}
		steps = append(steps, func(ctx context.Context) error { return poll(ctx, group) })
	}
	// Upkeep shares a step with a request: alone, and with nothing to do, it
	// would pass for a sign of life.
	if last := len(steps) - 1; last >= 0 {
		poll := steps[last]
		steps[last] = func(ctx context.Context) error {
			err := poll(ctx)
			if err != nil && !refused(err) {
				return err
			}
			return cmp.Or(s.keepUp(ctx), err)
		}
	}
	return steps
}

func (s *session) pollGroup(ctx context.Context, group *object) error {
	err := s.readGroup(ctx, group)
	// A group may have gone since the round began, and many devices lack a category.
	if refused(err) && len(s.tree.selectObjects(group, func(o *object) bool { return o.role == roleItem })) == 0 {
		return nil
	}
	return err
}

// keepUp follows a device that has changed or restarted without saying so.
func (s *session) keepUp(ctx context.Context) error {
	var newFirmware bool
	if s.tree.edit(func() { newFirmware = s.tree.newFirmware }); newFirmware {
		return errNewFirmware
	}
	if err := s.refreshIDs(ctx); err != nil {
		return err
	}
	return s.restoreReports(ctx)
}

// warn tells both the operator and MQTT of trouble that does not end the session.
func (s *session) warn(what string, err error) {
	s.host.Logger().Warn(what, "error", err)
	s.host.Event(point.LogEvent("error", what+": "+err.Error()))
}

// readObject reads an object and takes in its value.
func (s *session) readObject(ctx context.Context, o *object) error {
	_, err := s.readValue(ctx, o)
	return err
}

func (s *session) readValue(ctx context.Context, o *object) (value point.Value, err error) {
	// Many devices have protected items that our password does not open.
	const loginEvery = 30 * time.Second
	err = s.withLogin(ctx, o, loginEvery, func() error {
		return s.client.read(ctx, o, func(payload node) {
			s.tree.edit(func() {
				s.tree.absorb(o, payload, true)
				if payload.kind != kindObject {
					value = o.convert(payload.value())
				}
			})
		})
	})
	return value, err
}

func (s *session) find(path string) (*object, point.Point, error) {
	o, described := s.tree.lookUp(path)
	if o == nil {
		return nil, described, point.Errorf(point.CodeUnknownPoint, "the device no longer has %s", path)
	}
	return o, described, nil
}

func (s *session) Get(ctx context.Context, path string) error {
	o, _, err := s.find(path)
	if err != nil {
		return err
	}
	// The fields of a record, and items that no request can name, come with their group.
	var inRecord bool
	s.tree.edit(func() { inRecord = o.inRecord() })
	if !o.parent.requestable() {
		return point.Errorf(point.CodeUnsupported, "the name of %s cannot be written in a request", path)
	} else if inRecord || !o.requestable() || s.sharesName(o) {
		o = o.parent
	}
	return s.readObject(ctx, o)
}

func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	item, described, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	if !item.requestable() || s.sharesName(item) {
		return point.Outcome{}, point.Errorf(point.CodeUnsupported, "no request can name %s alone", path)
	}
	if described.Type == point.TypeJSON {
		if err := checkShape(value, item.element); err != nil {
			return point.Outcome{}, err
		}
	}
	if err := s.withLogin(ctx, item, 0, func() error { return s.client.write(ctx, item, value) }); err != nil {
		return point.Outcome{}, err
	}
	// A device may report success and then round, wrap or revert the value.
	held, err := s.readValue(ctx, item)
	if point.CodeOf(err) == point.CodeTimeout || errors.Is(err, errUnreadable) {
		held, err = s.readValue(ctx, item)
	}
	switch {
	case wantsLogin(err): // write-only
		return point.Outcome{}, nil
	case err != nil:
		return point.Outcome{}, wire.Unconfirmed(err)
	default:
		return point.Outcome{Value: held, ReadBack: true}, nil
	}
}

func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	if own, found := s.ownAction(path); found {
		result, err := own.run(ctx, args)
		return point.Outcome{Value: result}, err
	}
	function, described, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	// A call is never sent twice, so it cannot wait to be told that the login is gone.
	isLogin := function.isLogin(s.tree.version)
	if s.options.Password != "" && !isLogin {
		if err := s.login(ctx, function.home()); err != nil && !refused(err) {
			return point.Outcome{}, notSent(err)
		}
	}
	result, err := s.client.exec(ctx, function, positional(described.Args, args))
	switch {
	case err != nil && !refused(err) && statusOf(err) == 0 && !errors.Is(err, errNotSent) && neverAnswers(function.name, s.tree.version):
		return point.Outcome{Acknowledged: new(false)}, nil
	case errors.Is(err, errUnreadable): // it ran; only its result is lost
		return point.Outcome{}, nil
	case err == nil && isLogin:
		err = loginFailure(result)
	}
	return point.Outcome{Value: result.value()}, err
}

func positional(declared []point.Arg, args point.Args) (values []point.Value) {
	for _, arg := range declared {
		value := args[arg.Name]
		list, _ := parsePayload(value.String())
		switch {
		case value.IsNull():
		case arg.Name == anyArguments && list.kind == kindArray:
			for _, element := range list.children {
				values = append(values, point.JSON(element.appendJSON(nil)))
			}
		default:
			values = append(values, value)
		}
	}
	return values
}
