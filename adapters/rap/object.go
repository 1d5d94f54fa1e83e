package rap

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

// maxStates bounds both the search for a variable's states and how many it can have.
const maxStates = 256

// entry is what is known of an object, and is kept on disk.
type entry struct {
	Name  string           `json:"name"`
	Type  codec.ObjectType `json:"type"`
	Label string           `json:"label,omitempty"`
	Help  string           `json:"help,omitempty"`
	// Texts are by state or by bit. A state that was seen but has no text is here as "".
	Texts map[int64]string `json:"texts,omitempty"`
	// Searched means that Texts has been filled by a whole search.
	Searched bool `json:"searched,omitempty"`
}

// object is an entry of a node's dictionary in this session.
type object struct {
	entry
	node  *node
	index uint64
	path  string
	// stateNames and bits are worked out from Texts by points.
	stateNames map[int64]string
	bits       []namedBit

	// latest is the last value heard; that of a state is its number.
	latest point.Value
	// fresh means that a periodic reply has come since the last poll.
	fresh                     bool
	subscribed, refusesPeriod bool
	misses                    int
}

type namedBit struct {
	number int64
	path   string
}

// secret leaves out flags and states: "key_on" is an ignition key.
func (o *object) secret() bool {
	return (o.Type.IsNumber() || o.Type.Form == codec.FormText) && point.SecretName(o.Name)
}

func (o *object) polled() bool { return o.Type.IsVariable() && !o.secret() }

// points describes the object, and brings its state names and bits up to date.
func (o *object) points() []point.Point {
	p := point.Point{Path: o.path, Label: o.node.label(cmp.Or(o.Label, o.Name)), Help: o.Help}
	switch {
	case o.Type.Role == codec.RoleFunction:
		p.Kind, p.Args = point.KindAction, functionArgs(o.Name)
		return []point.Point{p}
	case !o.Type.IsVariable():
		return nil
	}
	p.Kind, p.Type, p.Secret = point.KindState, pointType(o.Type), o.secret()
	if o.Type.IsNumber() {
		p.Step = 1 / math.Pow10(o.Type.Decimals)
	}
	if o.Type.Role == codec.RoleWritable {
		p.Writable, p.Limits = true, limits(o.Type)
		if p.Type != point.TypeBool && p.Type != point.TypeEnum {
			p.Category = point.CategoryConfig
		}
	}
	switch o.Type.Form {
	case codec.FormState:
		p.Options = o.nameStates()
		// Until the search ends, a name might turn out to belong to two states.
		p.Writable = p.Writable && o.Searched
	case codec.FormMask:
		p.Category = cmp.Or(p.Category, point.CategoryDiagnostic)
		return append([]point.Point{p}, o.bitPoints()...)
	}
	return []point.Point{p}
}

// bitPoints are named by number, which a reworded text does not change. They are
// read-only: writing one would write back the others, which may have changed meanwhile.
func (o *object) bitPoints() (points []point.Point) {
	o.bits = nil
	for _, number := range slices.Sorted(maps.Keys(o.Texts)) {
		if number >= 0 && number < int64(o.Type.Width()) {
			bit := namedBit{number, fmt.Sprintf("%s/bit%d", o.path, number)}
			o.bits = append(o.bits, bit)
			points = append(points, point.Point{Path: bit.path, PartOf: o.path, Kind: point.KindState, Type: point.TypeBool, Label: o.node.label(o.Texts[number])})
		}
	}
	return points
}

// nameStates gives every state a name of its own, and returns them in order.
func (o *object) nameStates() (options []string) {
	texts := maps.Clone(o.Texts)
	if o.Type.Role == codec.RoleWritable && o.Searched && cmp.Or(slices.Collect(maps.Values(texts))...) == "" {
		// A device without texts is set by number.
		texts = map[int64]string{}
		for number := range o.searchedStates() {
			texts[number] = ""
		}
		maps.Copy(texts, o.Texts)
	}
	uses := map[string]int{}
	for number, text := range texts {
		texts[number] = cmp.Or(text, strconv.FormatInt(number, 10))
		uses[texts[number]]++
	}
	o.stateNames = map[int64]string{}
	for _, number := range slices.Sorted(maps.Keys(texts)) {
		name := texts[number]
		for taken := uses[name] > 1; taken; taken = uses[name] > 0 {
			name = fmt.Sprintf("%s (%d)", name, number)
		}
		o.stateNames[number], options = name, append(options, name)
	}
	return options
}

func (o *object) searchedStates() int64 { return min(int64(1)<<min(o.Type.Width(), 16), maxStates) }

func (o *object) stateNumber(name string) (int64, bool) {
	for number, known := range o.stateNames {
		if known == name {
			return number, true
		}
	}
	return 0, false
}

// shown turns a value as heard into the point's. known is false for a state whose text has yet to be asked for.
func (o *object) shown(heard point.Value) (value point.Value, known bool) {
	if o.Type.Form != codec.FormState {
		return heard, true
	}
	number, isNumber := heard.Int()
	if name, named := o.stateNames[number]; named && isNumber {
		return point.Enum(name), true
	}
	return point.Null(), !isNumber || len(o.Texts) >= maxStates
}

// appendSamples adds the latest value, and that of each named bit.
func (o *object) appendSamples(samples []point.Sample) []point.Sample {
	value, known := o.shown(o.latest)
	if !known || !o.Type.IsVariable() {
		return samples
	}
	samples = append(samples, point.Sample{Path: o.path, Value: value})
	for _, bit := range o.bits {
		sample := point.Sample{Path: bit.path}
		if mask, ok := value.Uint(); ok {
			sample.Value = point.Bool(mask>>bit.number&1 == 1)
		}
		samples = append(samples, sample)
	}
	return samples
}
