package thingset

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

type role uint8

const (
	// roleUnknown is an object whose listing did not show what it is.
	roleUnknown role = iota
	roleGroup
	roleItem
	roleFunction
	roleSubset
	// roleRecords has its count as its value, and a group for each record.
	roleRecords
	roleIgnored
)

// object is one node of the device's tree.
type object struct {
	name string
	// devicePath is the path as the device spells it, path as topics do.
	devicePath, path string
	role             role
	parent           *object
	children         []*object
	byName           map[string]*object

	// point has an empty path until enough is known to declare the object.
	point point.Point
	// element is the type of an array's elements.
	element point.Type
	// printStep is the last digit of an item as the device prints it, or 0.
	printStep float64
	// length is that of an array when it was last read by its own path.
	length *int
	// hasParameters means that a function's parameters are known.
	hasParameters bool
	// members are a subset's paths, or before v0.5 its names.
	members []string
	// listed means that a group's children have been asked for by name.
	listed bool
	// seen is the tree's count of listings when the object was last in one.
	seen uint64
	// absences counts the polls in a row in which the device denied having the object.
	absences int
	// ids are those of a group's children, by name.
	ids map[string]codec.ID
	// remote is set on the root of a node behind a gateway.
	remote *remote
	// infoKey is the part of the device's identity that an item holds, if any.
	infoKey string
	// hasDuplicateName means that another object has had the same bare name.
	hasDuplicateName bool

	// Only the session uses the rest.

	// failures counts the reads by its own path that have failed in a row.
	failures int
	// warned means that users have been told that it cannot be read.
	warned bool
	// typeAsked is set on an item, and lacksMetadata on a root, by the answers of _Metadata.
	typeAsked, lacksMetadata bool
}

func (o *object) isNodeRoot() bool { return o.parent == nil || o.remote != nil }

// nodeRoot returns the root of the device, or of the node behind it, that has the object.
func (o *object) nodeRoot() *object {
	for !o.isNodeRoot() {
		o = o.parent
	}
	return o
}

// nodeID is "" unless the object is behind a gateway.
func (o *object) nodeID() string { return o.nodeRoot().name }

// localPath is the path as the object's own node knows it.
func (o *object) localPath() string {
	return strings.TrimPrefix(o.devicePath[len(o.nodeRoot().devicePath):], "/")
}

// pathOf returns the device's path of a child.
func (o *object) pathOf(name string) string {
	if o.devicePath == "" {
		return name
	}
	return o.devicePath + "/" + name
}

// find returns the object at a path below o, or nil. o may be nil.
func (o *object) find(path string) *object {
	for name := range strings.SplitSeq(path, "/") {
		if o != nil && path != "" {
			o = o.byName[name]
		}
	}
	return o
}

func (o *object) top() *object {
	for !o.isNodeRoot() && !o.parent.isNodeRoot() {
		o = o.parent
	}
	return o
}

// listable reports whether the object is a group that a request can list.
func (o *object) listable(v codec.Version) bool {
	return o.role == roleGroup && o.requestable() && (o.parent != nil || v != codec.V02)
}

func (o *object) isRecord() bool { return o.parent != nil && o.parent.role == roleRecords }

func (o *object) depth() int { return strings.Count(o.path, "/") }

func (o *object) requestable() bool {
	return o.parent == nil || codec.Requestable(o.name) && o.parent.requestable()
}

func (o *object) walk(visit func(*object)) {
	visit(o)
	for _, child := range o.children {
		child.walk(visit)
	}
}

func (o *object) inRecord() bool { return o.parent.isRecord() }

func (o *object) isLogin(v codec.Version) bool { return bareName(o.name, v) == "auth" }

// takesSecret reports whether a function other than the login, which is known by
// its name, has a parameter such as a Wi-Fi password.
func (o *object) takesSecret(v codec.Version) bool {
	return slices.ContainsFunc(o.point.Args, func(arg point.Arg) bool { return point.SecretName(arg.Name) }) && !o.isLogin(v)
}

// roleOf says what an object is, from its name and its value in a listing. The
// value is absent if only the name is known.
func roleOf(o *object, value codec.Value, v codec.Version) role {
	unclear := value.Kind == codec.KindAbsent || value.Kind == codec.KindNull
	switch {
	case o.parent.role == roleRecords:
		return roleGroup
	case v == codec.V02:
		return roleItem
	case v.Prefixed():
		return prefixedRole(o, value, unclear)
	case o.parent.name == "exec" || o.parent.name == "rpc" || strings.HasPrefix(o.name, "x-") || o.name == "auth":
		return roleFunction
	case value.Kind == codec.KindObject:
		return roleGroup
	case value.Kind == codec.KindArray && (o.parent.parent == nil || isReporting(o.top().name)):
		return roleSubset
	case unclear:
		return roleUnknown
	default:
		return roleItem
	}
}

func prefixedRole(o *object, value codec.Value, unclear bool) role {
	prefix := prefixOf(o.name)
	switch {
	case strings.HasPrefix(o.name, "_") && !isReporting(o.top().name):
		return roleIgnored
	case prefix == 'x':
		return roleFunction
	case value.Kind == codec.KindObject:
		return roleGroup
	case (prefix == 'a' || prefix == 'e' || prefix == 'm') && (unclear || value.Kind == codec.KindArray):
		if isReporting(o.top().name) && value.Kind != codec.KindArray {
			return roleGroup // the settings of the subset with this name
		}
		return roleSubset
	case prefix != 0 && value.Kind != codec.KindAbsent:
		return roleItem
	case unclear:
		return roleUnknown
	case 'A' <= o.name[0] && o.name[0] <= 'Z' && (value.IsWhole() || isArrayOfObjects(value)):
		return roleRecords
	default:
		return roleItem
	}
}

func isArrayOfObjects(value codec.Value) bool {
	return value.Kind == codec.KindArray && (len(value.Children) == 0 || value.Children[0].Kind == codec.KindObject)
}

// describeItem makes the point of an item, subset or count of records.
func (o *object) describeItem(value codec.Value, v codec.Version, fractional bool) {
	use := usageOf(o, v)
	_, unit := splitUnit(o.name, v)
	o.point = point.Point{
		Path: o.path, Kind: point.KindState, Label: label(o, v), Type: valueOf(&value).Type(),
		Category: use.category, Writable: use.writable, Admin: use.admin,
	}
	switch {
	case o.role == roleSubset:
		o.point.Type, o.point.NoNumbers = point.TypeJSON, true
		return
	case o.role == roleRecords:
		o.point.Type = point.TypeInt
		return
	case o.point.Type == "": // only a float can be without a value
		o.point.Type = point.TypeFloat
	case o.point.Type == point.TypeInt && (fractional || !isCountUnit(unit) && (!use.writable || use.admin)):
		// A setting that looks whole stays an int, or 12.9 would be stored as 12.
		o.point.Type = point.TypeFloat
	case value.Kind == codec.KindArray && len(value.Children) > 0:
		o.element = valueOf(&value.Children[0]).Type()
	}
	if o.point.Type != point.TypeInt {
		o.setPrintStep(value.Step())
	}
	if o.point.Type != point.TypeBool {
		o.point.Unit, o.point.Secret = unit, point.SecretName(o.name)
	}
}

// setPrintStep gives only a reading that step. A setting holds more digits than it
// prints: a limit of 3.65 V may be printed as 3.7.
func (o *object) setPrintStep(step float64) {
	if o.printStep = step; !o.point.Writable {
		o.point.Step = step
	}
}

// describeFunction makes an action. Before v0.5 a listing may not name the
// parameters, so any are let through.
func (o *object) describeFunction(parameters codec.Value, v codec.Version) {
	o.point = point.Point{Path: o.path, Kind: point.KindAction, Label: label(o, v), Admin: o.isLogin(v) || neverAnswers(o.name, v)}
	o.hasParameters = parameters.Kind == codec.KindArray
	for _, parameter := range parameters.Strings() {
		o.point.Args = append(o.point.Args, argumentOf(parameter, o.isLogin(v)))
	}
	switch {
	case o.hasParameters || v == codec.V02:
	case o.isLogin(v):
		o.point.Args = []point.Arg{{Name: "password", Type: point.TypeString}}
	default:
		o.point.Args = []point.Arg{{Name: anyArguments, Type: point.TypeJSON, Optional: true}}
	}
}

// anyArguments names the one argument of a function whose parameters are unknown.
const anyArguments = "args"

// applyType narrows an item's point by its type from _Metadata, which lets the
// bridge refuse a number that the device would wrap round.
func (o *object) applyType(name string) {
	bits, err := strconv.Atoi(name[min(len(name), 1):])
	switch numeric := o.point.Type.Numeric(); {
	case name == "buffer" && o.point.Type == point.TypeString:
		o.point.Type = point.TypeBytes
	case !numeric:
	case name == "f32" || name == "decimal":
		if o.point.Type == point.TypeInt {
			o.point.Type, o.printStep = point.TypeFloat, 1
		}
		if name == "decimal" { // it holds just what it prints
			o.point.Step = o.printStep
		}
	case err != nil || bits < 8 || bits > 64:
	case name[0] == 'u':
		o.point.Type, o.printStep, o.point.Limits = point.TypeInt, 0, point.Range(0, math.Pow(2, float64(bits))-1)
	case name[0] == 'i':
		half := math.Pow(2, float64(bits-1))
		o.point.Type, o.printStep, o.point.Limits = point.TypeInt, 0, point.Range(-half, half-1)
	}
}
