package thingset

import (
	"cmp"
	"context"
	"errors"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// session polls and commands a device whose tree has been discovered.
type session struct {
	host    point.Host
	options *options
	client  client
	tree    *tree
	// freshlyRead skips the first poll, which would repeat the reads of discovery.
	freshlyRead bool
	isGateway   bool
	logins      map[*object]loginState
	// idsStructure is the tree's structureChanges when the ids were fetched, at idsFetchedAt.
	idsStructure uint64
	idsFetchedAt time.Time
	// appliedReports are the report options that a restart of the device would undo.
	appliedReports []*appliedReport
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
	// checkForChanges shares the last step, because it may send nothing, and the
	// bridge takes a step that succeeds as proof that the device answers.
	if last := len(steps) - 1; last >= 0 {
		poll := steps[last]
		steps[last] = func(ctx context.Context) error {
			err := poll(ctx)
			if err != nil && !refused(err) {
				return err
			}
			return cmp.Or(s.checkForChanges(ctx), err)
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

// checkForChanges handles new firmware, new ids and lost report settings, none of
// which a device announces.
func (s *session) checkForChanges(ctx context.Context) error {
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

// readObject reads an object and applies its value to the tree.
func (s *session) readObject(ctx context.Context, o *object) error {
	_, err := s.readValue(ctx, o)
	return err
}

func (s *session) readValue(ctx context.Context, o *object) (value point.Value, err error) {
	// Many devices have protected items that our password does not open.
	const loginEvery = 30 * time.Second
	err = s.withLogin(ctx, o, loginEvery, func() error {
		return s.client.read(ctx, o, func(payload codec.Value) {
			s.tree.edit(func() {
				s.tree.applyValue(o, payload, true)
				if payload.Kind != codec.KindObject {
					value = o.convert(valueOf(&payload))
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
		if err := checkElementTypes(value, item.element); err != nil {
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
	if own := s.ownActions(); own.Has(path) {
		return own.Call(ctx, path, args)
	}
	function, described, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	// Log in before each call: a call is never sent twice, so it cannot be repeated
	// after a refusal for a lost login.
	isLogin := function.isLogin(s.tree.version)
	if s.options.Password != "" && !isLogin {
		if err := s.login(ctx, function.nodeRoot()); err != nil && !refused(err) {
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
	return point.Outcome{Value: valueOf(&result)}, err
}

func positional(declared []point.Arg, args point.Args) (values []point.Value) {
	for _, arg := range declared {
		value := args[arg.Name]
		list, _ := codec.ParseJSON(value.String())
		switch {
		case value.IsNull():
		case arg.Name == anyArguments && list.Kind == codec.KindArray:
			for _, element := range list.Children {
				values = append(values, point.JSON(element.AppendJSON(nil)))
			}
		default:
			values = append(values, value)
		}
	}
	return values
}
