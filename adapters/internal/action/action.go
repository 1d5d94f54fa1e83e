// Package action is the table of the actions that an adapter adds to a device's
// own, under _device/.
package action

import (
	"cmp"
	"context"
	"slices"

	"edgebridge/point"
)

// Run carries out an action, with arguments that the bridge has checked.
type Run func(ctx context.Context, args point.Args) (point.Outcome, error)

// Action is one row of a [Table].
type Action struct {
	// Name is the last part of the path.
	Name, Label, Help string
	// Category is internal unless set.
	Category point.Category
	Admin    bool
	// Reach must be stated, or the action is refused wherever a rule hides or guards a point.
	Reach point.Reach
	Args  []point.Arg
	Run   Run
}

// Path returns the action's path.
func (a Action) Path() string { return point.DeviceActions + "/" + a.Name }

// Table is an adapter's actions, in the order in which they are declared.
type Table []Action

// Points returns the points to declare.
func (t Table) Points() []point.Point {
	points := make([]point.Point, len(t))
	for i, a := range t {
		points[i] = point.Point{
			Path: a.Path(), Kind: point.KindAction, Label: a.Label, Help: a.Help,
			Category: cmp.Or(a.Category, point.CategoryInternal), Admin: a.Admin, Reach: a.Reach, Args: a.Args,
		}
	}
	return points
}

func (t Table) index(path string) int {
	return slices.IndexFunc(t, func(a Action) bool { return a.Path() == path })
}

// Has reports whether the table has an action at path.
func (t Table) Has(path string) bool { return t.index(path) >= 0 }

// Call runs the action at path.
func (t Table) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	at := t.index(path)
	if at < 0 {
		return point.Outcome{}, point.Errorf(point.CodeUnknownPoint, "the device has no action %s", path)
	}
	return t[at].Run(ctx, args)
}

// Returning adapts a function whose whole outcome is a value.
func Returning(run func(context.Context, point.Args) (point.Value, error)) Run {
	return func(ctx context.Context, args point.Args) (point.Outcome, error) {
		value, err := run(ctx, args)
		return point.Outcome{Value: value}, err
	}
}

// Text returns an argument that is a string.
func Text(name string) point.Arg { return point.Arg{Name: name, Type: point.TypeString} }

// Optional returns arg as one that may be left out.
func Optional(arg point.Arg) point.Arg {
	arg.Optional = true
	return arg
}
