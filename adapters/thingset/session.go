package thingset

import (
	"cmp"
	"context"
	"errors"
	"time"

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
	// onCAN means that the device is one node of a bus, where others are not sought behind it.
	onCAN  bool
	logins map[*object]loginState
	// idsStructure is the tree's structureChanges when the ids were fetched, at idsFetchedAt.
	idsStructure uint64
	idsFetchedAt time.Time
	// appliedReports are the report options that a restart of the device would undo.
	appliedReports []*appliedReport
	tasks          []*setupTask
	// readBacks are those of the latest set of each item since the last call.
	readBacks map[*object]timedValue
	// changesTaken counts the writes that the device has confirmed.
	changesTaken int
}

func newSession(host point.Host, options *options, fractional map[string]bool) *session {
	return &session{host: host, options: options, tree: newTree(host, fractional), logins: map[*object]loginState{}, readBacks: map[*object]timedValue{}}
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
	if refused(err) && !errors.Is(err, errCannotRead) && len(s.tree.selectObjects(group, func(o *object) bool { return o.role == roleItem })) == 0 {
		return nil
	}
	return err
}

// checkForChanges handles new firmware, new ids and lost report settings, none of
// which a device announces, and what was left undone on connecting.
func (s *session) checkForChanges(ctx context.Context) error {
	var replaced error
	if s.tree.edit(func() { replaced = s.tree.replaced }); replaced != nil {
		return replaced
	}
	if err := s.resumeSetup(ctx); err != nil {
		return err
	}
	for _, nodeRoot := range append(s.nodes(), s.tree.root) {
		if nodeRoot.remote != nil && !nodeRoot.remote.reachable {
			continue
		}
		// A node that has just gone away is noticed by its own poll.
		if err := s.fetchTypes(ctx, nodeRoot); err != nil && (nodeRoot.remote == nil || point.CodeOf(err) == "") {
			return err
		}
	}
	if err := s.refreshIDs(ctx); err != nil {
		return err
	}
	return s.restoreReports(ctx)
}

func (s *session) warn(what string, err error) { warn(s.host, what, err) }

// warn tells both the operator and MQTT of trouble that does not end the session.
func warn(host point.Host, what string, err error) {
	host.Logger().Warn(what, "error", err)
	host.Event(point.LogEvent("error", what+": "+err.Error()))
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
				if payload.Kind == codec.KindArray {
					o.length = new(len(payload.Children))
				} else if (o.role == roleGroup || o.role == roleUnknown) && payload.Kind == codec.KindObject && s.tree.version == codec.V06 && s.options.Mode == modeText {
					payload = s.tree.withoutDoubtfulArrays(o, payload)
				}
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

func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	if own := s.ownActions(); own.Has(path) {
		return own.Call(ctx, path, args)
	}
	function, described, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	clear(s.readBacks) // a function may change any item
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
