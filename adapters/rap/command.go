package rap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

func (s *session) find(path string) (*object, error) {
	if o := s.byPath[path]; o != nil {
		return o, nil
	}
	return nil, point.Errorf(point.CodeUnknownPoint, "the device no longer has %s", path)
}

func (s *session) Get(ctx context.Context, path string) error {
	for _, n := range s.nodes[1:] {
		if path == n.onlinePath() {
			return s.getOnline(ctx, n)
		}
	}
	o, err := s.find(path)
	if err != nil {
		return err
	}
	if err := s.checkReachable(ctx, o.node); err != nil {
		return err
	}
	if o.node.phase != ready {
		if err := s.confirmType(ctx, o); err != nil {
			return err
		}
	}
	_, err = s.read(ctx, o)
	return err
}

func (s *session) getOnline(ctx context.Context, n *node) (err error) {
	if n.phase == unheard || n.phase == silent {
		err = fatal(s.greet(ctx, n))
	} else {
		for err = s.checkAlive(ctx, n); err == nil && n.misses > 0 && n.phase != silent; {
			err = s.checkAlive(ctx, n)
		}
	}
	s.reportOnline(n)
	return err
}

// confirmType guards against new firmware, in which the same digits may mean another value.
func (s *session) confirmType(ctx context.Context, o *object) error {
	reply, err := s.ask(ctx, o.node, codec.Request{Command: codec.CmdType, Name: o.Name})
	if err != nil && statusOf(err) != codec.StatusNoSuchName {
		return notSent("the check of the variable's type", err)
	}
	if err == nil {
		if now, _ := codec.ParseObjectType(reply.response()); now == o.Type {
			return nil
		}
	}
	return s.outdated(o)
}

// confirmState makes sure that a state's number still has the text by which it was chosen.
func (s *session) confirmState(ctx context.Context, o *object, number int64) error {
	if o.Texts[number] == "" {
		return nil
	}
	text, err := s.askText(ctx, o, codec.CmdStateText, strconv.FormatInt(number, 10))
	if err != nil && !refused(err) {
		return notSent("the check of the state's text", err)
	}
	if text != o.Texts[number] {
		s.updateTexts(o, func() { o.setText(number, text) })
		return s.outdated(o)
	}
	return nil
}

func (s *session) outdated(o *object) error {
	s.rereadDictionary(o.node)
	return point.Errorf(point.CodeBusy, "%s has changed on the device, so the request was not sent; the dictionary is being read again", o.path)
}

func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	o, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	// A rule in the configuration can call any point writable.
	if path != o.path || o.Type.Role != codec.RoleWritable {
		return point.Outcome{}, point.Errorf(point.CodeReadOnly, "%s cannot be set", path)
	}
	set, err := s.prepareSet(ctx, o, value)
	if err != nil {
		return point.Outcome{}, err
	}
	// Only a fresh value can show whether a refused set has changed it.
	before, beforeErr := s.readAgainIfLost(ctx, o)
	if err := cmp.Or(fatal(beforeErr), s.checkReachable(ctx, o.node)); err != nil {
		return point.Outcome{}, err
	}
	if err := s.write(ctx, o.node, set); refused(err) && !refused(beforeErr) {
		return wire.AfterRefusal(err, before, func() (point.Value, error) { return s.readAgainIfLost(ctx, o) })
	} else if err != nil {
		return point.Outcome{}, err
	}
	held, err := s.readAgainIfLost(ctx, o)
	switch {
	case err == nil:
		return point.Outcome{Value: held, ReadBack: true}, nil
	case refused(err):
		return point.Outcome{}, nil // write-only
	default:
		return point.Outcome{}, wire.Unconfirmed(err)
	}
}

func (s *session) readAgainIfLost(ctx context.Context, o *object) (point.Value, error) {
	held, err := s.read(ctx, o)
	if unreached(err) && o.node.phase != silent {
		return s.read(ctx, o)
	}
	return held, err
}

// prepareSet returns the request, once the device has confirmed what its digits mean.
func (s *session) prepareSet(ctx context.Context, o *object, value point.Value) (set codec.Request, err error) {
	n := o.node
	state, isState := int64(0), o.Type.Form == codec.FormState
	if isState {
		var known bool
		if state, known = o.stateNumber(value.String()); !known {
			return set, point.Errorf(point.CodeInvalidValue, "%s has no state %q", o.path, value)
		}
		value = point.Int(state)
	}
	args, err := formatValue(o.Type, value)
	if err != nil && o.secret() && o.Type.IsNumber() {
		err = errors.New("the value has too many digits or decimal places")
	}
	if err != nil {
		return set, wire.Invalid(err)
	}
	if err = s.checkReachable(ctx, n); err == nil {
		err = s.confirmType(ctx, o)
	}
	if err == nil && isState {
		err = s.confirmState(ctx, o, state)
	}
	return codec.Request{Command: codec.CmdSet, Name: o.Name, Args: args}, err
}

func (s *session) write(ctx context.Context, n *node, set codec.Request) (err error) {
	if _, err = s.ask(ctx, n, set); statusOf(err) != codec.StatusNoPrivilege || !s.logsIn(n) {
		return withLoginHint(n, err, nil)
	}
	if loginErr := s.login(ctx, n); fatal(loginErr) != nil {
		return loginErr
	} else if loginErr != nil {
		return withLoginHint(n, err, loginErr)
	}
	_, err = s.ask(ctx, n, set)
	return withLoginHint(n, err, nil)
}

func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	if actions := s.deviceActions(); actions.Has(path) {
		return actions.Call(ctx, path, args)
	}
	o, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	n := o.node
	text, err := formatArguments(args)
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	if err := s.checkReachable(ctx, n); err != nil {
		return point.Outcome{}, err
	}
	// Log in before every call, because a call is never repeated, not even after a refusal for privilege.
	// After a refused login it goes ahead: it may need no privilege, and may stop an engine.
	var loginErr error
	if s.logsIn(n) && !isLogin(o.Name) {
		if loginErr = s.login(ctx, n); loginErr != nil && !refused(loginErr) {
			return point.Outcome{}, notSent("the login", loginErr)
		}
	}
	reply, err := s.ask(ctx, n, codec.Request{Command: codec.CmdCall, Name: o.Name, Args: text})
	switch {
	case errors.Is(err, errIncomplete): // an error would invite a second call
		s.warn(fmt.Sprintf("%s ran, but its result is lost: %v", path, err))
		return point.Outcome{}, nil
	case err != nil:
		return point.Outcome{}, withLoginHint(n, err, loginErr)
	}
	if result := codec.JoinLines(reply.parts); result != "" && !mentionsSecret(o.Name) {
		return point.Outcome{Value: point.String(result)}, nil
	}
	return point.Outcome{}, nil
}
