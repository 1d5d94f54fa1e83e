package io4edge

import (
	"cmp"
	"context"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// maxText is far above any known parameter, and spares a small device a huge frame.
const maxText = 8 << 10

const parametersGroup = coreName + "/parameters"

// checkText refuses what a device, which keeps C strings, would cut short.
func checkText(texts ...string) error {
	for _, text := range texts {
		if len(text) > maxText || strings.ContainsRune(text, 0) {
			return point.Errorf(point.CodeInvalidValue, "text for the device may have at most %d bytes and no NUL character", maxText)
		}
	}
	return nil
}

func (c *core) addParameters() {
	name := point.Arg{Name: "name", Type: point.TypeString}
	get := coreAction("get_parameter", "Read a parameter", name)
	set := coreAction("set_parameter", "Write a parameter", name, point.Arg{Name: "text", Type: point.TypeString})
	get.Admin, get.Reach, set.Reach = false, point.ReachChecked, point.ReachChecked
	get.Unlisted, set.Unlisted = parametersGroup, parametersGroup
	c.controls = append(c.controls, control{Point: get, call: c.callGetParameter}, control{Point: set, call: c.callSetParameter})
	var names point.Names
	c.parameters = map[string]point.Point{}
	for _, o := range c.driver.options.Parameters {
		p := point.Point{
			Path: names.Claim(parametersGroup, o.Name), Kind: point.KindState, Type: cmp.Or(o.Type, point.TypeString), Label: "Parameter " + o.Name,
			Category: point.CategoryConfig, Writable: true, Admin: true, Secret: point.SecretName(o.Name),
		}
		c.controls, c.parameters[strings.ToLower(o.Name)] = append(c.controls, c.parameter(o.Name, p)), p
	}
}

func (c *core) parameter(name string, p point.Point) control {
	report := func(text string) point.Value {
		value := point.String(text)
		if p.Type != point.TypeString {
			value, _ = typed.Value(text, p.Type, point.Limits{}) // null unless it is a number
		}
		c.host.Update(point.Sample{Path: p.Path, Value: value})
		return value
	}
	parameter := control{Point: p, set: func(ctx context.Context, value point.Value) (point.Outcome, error) {
		held, readable, err := c.setParameter(ctx, name, value.String())
		if !readable {
			return point.Outcome{}, err
		}
		return point.Outcome{Value: report(held), ReadBack: true}, err
	}}
	if !p.Secret {
		parameter.get = func(ctx context.Context) error {
			text, err := c.getParameter(ctx, name)
			if err == nil {
				report(text)
			} else if refused(err) {
				c.host.Update(point.Sample{Path: p.Path})
			}
			return err
		}
	}
	return parameter
}

// pollParameter keeps a parameter that gets no answer from counting against a device that gives others.
func (c *core) pollParameter(ctx context.Context, parameter control) (err error) {
	const attempts = 2
	for range attempts {
		if err = parameter.get(ctx); point.CodeOf(err) != point.CodeTimeout {
			return err
		}
		if err := c.check(ctx); err != nil {
			return err
		}
	}
	c.host.Update(point.Sample{Path: parameter.Path})
	return point.Errorf(point.CodeOffline, "%s could not be read: %v", parameter.Path, err)
}

func (c *core) getParameter(ctx context.Context, name string) (string, error) {
	if point.SecretName(name) {
		return "", point.Errorf(point.CodeForbidden, "%s is a secret, so it is never read out", typed.Shorten(name))
	}
	if err := checkText(name); err != nil {
		return "", err
	}
	reply, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_GET_PERSISTENT_PARAMETER, GetPersistentParameter: &pb.Parameter{Name: name}})
	switch status := reply.GetStatus(); status {
	case pb.CoreResponse_ILLEGAL_PARAMETER:
		err = point.Errorf(point.CodeRejected, "the device has no parameter %s", typed.Shorten(name)).WithDeviceCode(int(status))
	case pb.CoreResponse_PROGRAMMING_ERROR:
		err = point.Errorf(point.CodeForbidden, "the device keeps %s secret", typed.Shorten(name)).WithDeviceCode(int(status))
	}
	return codec.Text(reply.GetPersistentParameter().GetValue()), err
}

// setParameter writes a parameter and, unless it is a secret, reads it back. held comes
// with an error if the device has changed although it refused.
func (c *core) setParameter(ctx context.Context, name, text string) (held string, readable bool, err error) {
	if err := checkText(name, text); err != nil {
		return "", false, err
	}
	// What cannot be read now cannot be compared after a refusal.
	read := func() (point.Value, error) {
		text, err := c.getParameter(ctx, name)
		if err != nil {
			return point.Null(), err
		}
		return point.String(text), nil
	}
	before, beforeErr := read()
	if point.CodeOf(beforeErr) == "" && beforeErr != nil {
		return "", false, beforeErr
	}
	reply, err := c.askSlow(ctx, &pb.CoreCommand{Id: pb.CoreCommand_SET_PERSISTENT_PARAMETER, SetPersistentParameter: &pb.Parameter{Name: name, Value: text}})
	if status := reply.GetStatus(); status == pb.CoreResponse_ILLEGAL_PARAMETER {
		err = point.Errorf(point.CodeRejected, "the device has no parameter %s, or does not take this value for it", typed.Shorten(name)).WithDeviceCode(int(status))
	}
	if err != nil && (beforeErr == nil || point.CodeOf(beforeErr) == point.CodeTimeout) {
		outcome, err := wire.AfterRefusal(err, before, read)
		return outcome.Value.String(), outcome.ReadBack, err
	}
	if err != nil || reply.RestartingNow {
		return "", false, err
	}
	switch held, err = c.getParameter(ctx, name); {
	case err == nil:
		return held, true, nil
	case point.CodeOf(err) == point.CodeForbidden:
		return "", false, nil
	default:
		return "", false, wire.Unconfirmed(err)
	}
}

// parameterPoint returns the point whose rules bind a parameter, also one that the
// options do not list. Case is ignored, in case the device ignores it.
func (c *core) parameterPoint(name string) point.Point {
	if listed, ok := c.parameters[strings.ToLower(name)]; ok {
		return listed
	}
	// Its type is unknown, and only that of a number lets min and max bind.
	return point.Point{Path: parametersGroup + "/" + point.CleanName(name), Kind: point.KindState, Type: point.TypeFloat}
}

func (c *core) callGetParameter(ctx context.Context, args point.Args) (point.Outcome, error) {
	if p := c.parameterPoint(args["name"].String()); !point.RulesOf(c.host).Shows(p) {
		return point.Outcome{}, point.Errorf(point.CodeForbidden, "%s is a secret or is left out, so it is never read out", p.Path)
	}
	text, err := c.getParameter(ctx, args["name"].String())
	if err != nil {
		return point.Outcome{}, err
	}
	return point.Outcome{Value: point.String(text)}, nil
}

func (c *core) callSetParameter(ctx context.Context, args point.Args) (point.Outcome, error) {
	p, rules, value := c.parameterPoint(args["name"].String()), point.RulesOf(c.host), args["text"]
	if number, err := typed.Float(value.String()); err == nil && p.Type.Numeric() {
		value = point.Float(number)
	}
	if err := rules.CheckWrite(p, value); err != nil {
		return point.Outcome{}, err
	}
	held, readable, err := c.setParameter(ctx, args["name"].String(), args["text"].String())
	switch {
	case !readable || err != nil:
		return point.Outcome{}, err
	case !rules.Shows(p) && held == args["text"].String():
		return point.Outcome{}, nil
	case !rules.Shows(p):
		return point.Outcome{}, point.Errorf(point.CodeMismatch, "the device took the text but holds another")
	case held != args["text"].String():
		return point.Outcome{}, point.Errorf(point.CodeMismatch, "the device took the text but now holds %s", typed.Shorten(held))
	default:
		return point.Outcome{Value: point.String(held)}, nil
	}
}
