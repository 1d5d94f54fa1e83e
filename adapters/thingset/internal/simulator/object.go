package simulator

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
)

type kind int

const (
	kindFloat kind = iota
	kindInt
	kindBool
	kindText
	kindFloats
	kindGroup
	kindRecords
	kindSubset
	kindFunction
)

// arrayCapacity is that of the battery manager's voltage curve.
const arrayCapacity = 21

// Password opens the protected objects of both simulators.
const Password = "expert123"

// object is an object of a simulated device.
type object struct {
	name     string
	id       uint16
	parent   *object
	kind     kind
	decimals int
	// bits is the width at which an unsigned integer wraps round.
	bits      uint
	writable  bool
	protected bool
	// broken means that the firmware cannot encode the value.
	broken bool
	// plausible, if set, makes the device acknowledge other values and keep the old one.
	plausible func(float64) bool

	number   float64
	text     string
	numbers  []float64
	names    []string // a subset's members, or a function's parameters
	children []*object
	// live, if set, gives the number each time it is sent.
	live func() float64
	run  func(args []json.RawMessage) string
}

func (o *object) child(name string) *object {
	for _, child := range o.children {
		if child.name == name {
			return child
		}
	}
	return nil
}

func (o *object) find(path string) *object {
	for name := range strings.SplitSeq(strings.TrimSuffix(path, "/"), "/") {
		if o != nil && name != "" {
			o = o.child(name)
		}
	}
	return o
}

func (o *object) findAll(paths ...string) []*object {
	found := make([]*object, len(paths))
	for i, path := range paths {
		found[i] = o.find(path)
	}
	return found
}

func (o *object) path() string {
	if o.parent == nil {
		return ""
	}
	return strings.TrimPrefix(o.parent.path()+"/"+o.name, "/")
}

func (o *object) read() float64 {
	if o.live != nil {
		return o.live()
	}
	return o.number
}

func (o *object) childNames() []string {
	names := make([]string, len(o.children))
	for i, child := range o.children {
		names[i] = child.name
	}
	return names
}

func quotedList(names []string) string {
	if len(names) == 0 {
		return "[]"
	}
	return `["` + strings.Join(names, `","`) + `"]`
}

// print writes the value as firmware does. notANumber differs by version.
func (o *object) print(notANumber string) string {
	switch o.kind {
	case kindBool:
		return strconv.FormatBool(o.read() != 0)
	case kindText:
		return `"` + o.text + `"`
	case kindGroup:
		return "null"
	case kindRecords:
		return strconv.Itoa(len(o.children))
	case kindSubset, kindFunction:
		return quotedList(o.names)
	case kindFloats:
		parts := make([]string, len(o.numbers))
		for i, number := range o.numbers {
			parts[i] = fmt.Sprintf("%.*f", o.decimals, number+o.read())
		}
		return "[" + strings.Join(parts, ",") + "]"
	default:
		if number := o.read(); !math.IsNaN(number) {
			return fmt.Sprintf("%.*f", o.decimals, number)
		}
		return notANumber
	}
}

func printPairs(objects []*object, notANumber string) string {
	pairs := make([]string, len(objects))
	for i, o := range objects {
		pairs[i] = `"` + o.name + `":` + o.print(notANumber)
	}
	return "{" + strings.Join(pairs, ",") + "}"
}

// store takes a written value with the faults of firmware: integers wrap round,
// exponents are ignored and text is not unescaped.
func (o *object) store(raw json.RawMessage) (ok bool) {
	switch o.kind {
	case kindBool:
		if ok = strings.ContainsAny(string(raw[:1]), "tf01"); ok {
			o.number = float64(strings.Count("t1", string(raw[:1])))
		}
		return ok
	case kindText:
		if ok = raw[0] == '"'; ok {
			o.text = string(raw[1 : len(raw)-1])
		}
		return ok
	case kindFloats:
		// The library stores while it checks, so an array that is too long is refused too late.
		err := json.Unmarshal(raw, &o.numbers)
		ok, o.numbers = err == nil && len(o.numbers) <= arrayCapacity, o.numbers[:min(len(o.numbers), arrayCapacity)]
		return ok
	default:
		mantissa, _, _ := strings.Cut(string(raw), "e")
		number, err := strconv.ParseFloat(mantissa, 32)
		if o.kind == kindInt {
			number = float64(uint64(int64(number)) & (1<<o.bits - 1))
		}
		if err == nil && (o.plausible == nil || o.plausible(number)) {
			o.number = number
		}
		return err == nil
	}
}
