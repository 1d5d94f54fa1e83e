package io4edge

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/point"
)

// control is a point and what commands do with it.
type control struct {
	point.Point
	get  point.Step
	set  func(ctx context.Context, value point.Value) (point.Outcome, error)
	call func(ctx context.Context, args point.Args) (point.Outcome, error)
}

// function is what a block of some type offers on one connection.
type function struct {
	controls []control
	// poll reads and reports all state that the stream does not bring. It may be nil.
	poll point.Step
	// stream is nil if the block has none.
	stream *stream
	// started, if set, runs once the points are declared and the stream has begun.
	started point.Step
}

func (f *function) add(controls ...control) { f.controls = append(f.controls, controls...) }

func (b *block) path(name string) string { return b.Name + "/" + name }

// point starts the description of one of the block's points.
func (b *block) point(kind point.Kind, name, label string, as point.Type) point.Point {
	return point.Point{Path: b.path(name), Kind: kind, Type: as, Label: b.Name + " " + label}
}

func (b *block) state(name, label string, as point.Type, category point.Category) point.Point {
	p := b.point(point.KindState, name, label, as)
	p.Category = category
	return p
}

func (b *block) action(name, label string, args ...point.Arg) point.Point {
	p := b.point(point.KindAction, name, label, "")
	p.Args = args
	return p
}

func (b *block) sample(name string, value point.Value) point.Sample {
	return point.Sample{Path: b.path(name), Value: value}
}

func channelName(channel int) string  { return fmt.Sprintf("ch%d", channel) }
func channelLabel(channel int) string { return fmt.Sprintf("channel %d", channel) }

// configurable is a block whose settings are one message of type M.
type configurable[M proto.Message] struct {
	*connection
	// report publishes the settings that the device holds.
	report func(held M)
}

func (c configurable[M]) held(ctx context.Context) (M, error) {
	var held M
	held = held.ProtoReflect().New().Interface().(M)
	return held, c.read(ctx, codec.ConfigurationGet, nil, held)
}

func (c configurable[M]) refresh(ctx context.Context) error {
	held, err := c.held(ctx)
	if err == nil {
		c.report(held)
	}
	return err
}

// apply brings the device to the configured settings and returns what it then holds.
// needed gets a copy of the present ones, and returns the request and whether to
// send it. Settings are shared with other clients and a write can move outputs, so
// a mere reconnect must write nothing.
func (c configurable[M]) apply(ctx context.Context, needed func(held M) (M, bool)) (M, error) {
	held, err := c.held(ctx)
	if err != nil {
		return held, err
	}
	request, differs := needed(proto.CloneOf(held))
	if !differs || !c.mayConfigure() {
		return held, nil
	}
	if err := c.write(ctx, codec.ConfigurationSet, request); err != nil {
		return held, fmt.Errorf("its settings were not taken: %w", err)
	}
	return c.held(ctx)
}

func (c *connection) mayConfigure() bool {
	readOnly := c.host.Settings().Access == point.AccessReadOnly
	if readOnly {
		c.unconfigured.Store(true)
		c.host.Logger().Warn("the block's settings are not applied, because access is read-only; they will be, and may move outputs, once it is not", "block", c.Name)
	}
	return !readOnly
}

// setting returns a numeric setting that users may change. put turns the present
// settings into the request, and take finds the value in the device's settings.
func (c configurable[M]) setting(p point.Point, put func(held M, value float64) (M, error), take func(held M) point.Value) control {
	p.Writable = true
	return control{Point: p, get: c.refresh, set: func(ctx context.Context, value point.Value) (point.Outcome, error) {
		held, err := c.held(ctx)
		if err != nil {
			return point.Outcome{}, notWritten(err)
		}
		number, _ := value.Float()
		before := take(held)
		request, err := put(held, number)
		if err != nil {
			return point.Outcome{}, err
		}
		readBack := func() (point.Value, error) {
			held, err := c.held(ctx)
			if err != nil {
				return point.Null(), err
			}
			c.report(held)
			return take(held), nil
		}
		if err := c.write(ctx, codec.ConfigurationSet, request); err != nil {
			return wire.AfterRefusal(err, before, readBack)
		}
		c.rememberSetting(p.Path, number)
		now, err := readBack()
		return point.Outcome{Value: now, ReadBack: err == nil}, wire.Unconfirmed(err)
	}}
}

// notWritten words the failure of a read that had to come before a write.
func notWritten(err error) error {
	if refused(err) {
		return err
	}
	return point.Errorf(point.CodeOffline, "nothing was written, because the block could not be read first: %v", err)
}

// oneOf refuses a number that is not among those that the device has.
func oneOf[T int | int32 | float32 | float64](value T, allowed []T) error {
	if !slices.Contains(allowed, value) {
		return point.Errorf(point.CodeInvalidValue, "%s is not one of %s", listed([]T{value}), listed(allowed))
	}
	return nil
}

func listed[T int | int32 | float32 | float64](numbers []T) string {
	texts := make([]string, len(numbers))
	for i, number := range numbers {
		texts[i] = point.Float32(float32(number)).String()
	}
	return strings.Join(texts, ", ")
}

// enumName keeps a number that has no name.
func enumName(names []string, number int32) string {
	if number >= 0 && int(number) < len(names) {
		return names[number]
	}
	return fmt.Sprint(number)
}
