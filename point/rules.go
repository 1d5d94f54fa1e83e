package point

// Reach says what an action can do to the values of other points, so that the
// owner's rules for those points bind it too.
type Reach uint8

// The reaches.
const (
	// ReachUnstated is for a function of the device itself, whose effects only
	// the device knows. An action below [DeviceActions] that states no reach is
	// refused while a rule hides or guards any point.
	ReachUnstated Reach = iota
	// ReachNone neither returns nor writes the value of a point.
	ReachNone
	// ReachChecked asks [Rules] about every point that it returns or writes.
	ReachChecked
	// ReachAllSettings overwrites every setting, as a factory reset does. It is
	// refused while a rule guards any writable point.
	ReachAllSettings
)

// Rules are the owner's rules for a device, as they stand at each call. The
// bridge applies them to sets, gets and readings by itself. An adapter asks them
// wherever it shows or changes a point in another way. The point need not be
// declared yet. A [Host] implements Rules; see [RulesOf].
type Rules interface {
	// Includes reports whether users may know of the point.
	Includes(p Point) bool
	// Shows reports whether users may see its value: it is included and no secret.
	Shows(p Point) bool
	// CheckWrite returns an [*Error] if the point may not be given a value, which
	// is in the device's units. Null stands for a value that cannot be foreseen,
	// as when the point is deleted or driven, and passes only if there are no
	// limits. For an action, the value is one of its numeric arguments.
	//
	// The code is read_only for writable: false, else invalid_value for a value
	// outside min and max, else forbidden.
	CheckWrite(p Point, value Value) error
	// CheckMove returns an [*Error] if other rules would bind the point at path.
	CheckMove(p Point, path string) error
}

// RulesOf returns a host's rules. For a host without them it forbids everything.
func RulesOf(host Host) Rules {
	if rules, ok := host.(Rules); ok {
		return rules
	}
	return unknownRules{}
}

// CheckOption is [Rules.CheckWrite] for a value that the adapter writes because its
// options say so. Limits and writable: false overrule an option. Leaving the point out
// does not, or hiding it would undo its setup; and access is for the adapter to judge.
func CheckOption(rules Rules, p Point, value Value) error {
	if err := rules.CheckWrite(p, value); CodeOf(err) != CodeForbidden {
		return err
	}
	return nil
}

type unknownRules struct{}

func (unknownRules) Includes(Point) bool { return false }
func (unknownRules) Shows(Point) bool    { return false }

func (unknownRules) CheckWrite(p Point, _ Value) error {
	return Errorf(CodeForbidden, "the rules for %s are not known", p.Path)
}

func (r unknownRules) CheckMove(p Point, _ string) error { return r.CheckWrite(p, Null()) }
