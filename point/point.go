// Package point is the model that every protocol is normalised into, and the
// contract between a protocol adapter and the bridge. It imports only the
// standard library.
package point

import "time"

// Kind says how a point is used, and so on which topics it appears.
type Kind string

// The kinds of point.
const (
	KindState  Kind = "state"  // a current value, perhaps writable
	KindStream Kind = "stream" // samples too fast for one message each
	KindEvent  Kind = "event"  // something that happened
	KindAction Kind = "action" // something the device can do
)

// Type is the type of a point's values. It does not depend on any one reading.
type Type string

// The types of value.
const (
	TypeBool   Type = "bool"
	TypeInt    Type = "int"
	TypeFloat  Type = "float"
	TypeString Type = "string"
	TypeEnum   Type = "enum"
	TypeBytes  Type = "bytes"
	TypeJSON   Type = "json"
)

// Numeric reports whether the type is int or float.
func (t Type) Numeric() bool { return t == TypeInt || t == TypeFloat }

// Category tells a user interface how prominently to show a point.
type Category string

// The categories, from most to least prominent.
const (
	CategoryPrimary    Category = ""           // a measurement or an everyday control
	CategoryConfig     Category = "config"     // a setting
	CategoryDiagnostic Category = "diagnostic" // identity and health
	CategoryInternal   Category = "internal"   // of interest to few; hidden by default
)

// Point describes one value, stream, event or action. Its JSON form is an
// entry of the meta topic.
type Point struct {
	// Path is made of names cleaned by [CleanName] and joined with "/".
	Path     string   `json:"path"`
	Kind     Kind     `json:"kind"`
	Type     Type     `json:"type,omitempty"`
	Unit     string   `json:"unit,omitempty"`
	Writable bool     `json:"writable"`
	Label    string   `json:"label,omitempty"`
	Help     string   `json:"help,omitempty"`
	Category Category `json:"category,omitempty"`
	Limits
	// Step is the smallest difference that the device can hold, or 0 if unknown.
	// A value read back a whole step or more from the request is a mismatch.
	Step float64 `json:"step,omitempty"`
	// Counter means that the value is a lifetime total, which only ever rises.
	Counter bool `json:"counter,omitempty"`
	// Admin means that a set or call needs admin access.
	Admin bool `json:"admin,omitempty"`
	// Secret means that the value can be set but is never published.
	Secret bool `json:"secret,omitempty"`
	// Args are an action's arguments, in positional order.
	Args []Arg `json:"args,omitempty"`
	// Reach says what an action can do to other points.
	Reach Reach `json:"-"`
	// InfoKey is the key under which [Reporter.SetInfo] repeats the value, if it
	// does. That entry is hidden whenever the point is.
	InfoKey string `json:"-"`
	// PartOf is the path of a point that holds this one's value among others, as a
	// mask holds a bit. A rule that makes the whole a secret covers the part.
	PartOf string `json:"-"`
	// Unlisted is the path of a group whose members an action reaches, within their
	// rules, even if they are not declared. A rule for one is then not reported as idle.
	Unlisted string `json:"-"`
	// NoNumbers marks a json value that is never an array of numbers, which a min
	// or max could check.
	NoNumbers bool `json:"-"`
	// UnixTime marks an int that counts seconds since 1970. A set also takes RFC 3339.
	UnixTime bool `json:"-"`
	// CategoryByRule means that the user chose the category, so no view second-guesses
	// it. The bridge sets it; adapters do not.
	CategoryByRule bool `json:"-"`
}

// Limits narrow the values that a set or an argument may have.
type Limits struct {
	Min *float64 `json:"min,omitempty"`
	Max *float64 `json:"max,omitempty"`
	// Options are the names of an enum.
	Options []string `json:"options,omitempty"`
}

// Range returns the limits low to high, both included.
func Range(low, high float64) Limits { return Limits{Min: &low, Max: &high} }

// Arg describes one argument of an action. It may not be named "id" or "value",
// which are the keys of a command's envelope.
type Arg struct {
	Name     string `json:"name"`
	Type     Type   `json:"type"`
	Optional bool   `json:"optional,omitempty"`
	Limits
	// NoNumbers marks a json argument that is never a number or an array of numbers,
	// so that a rule's min and max leave it alone.
	NoNumbers bool `json:"-"`
}

// Args are the checked arguments of a call, by name. An optional argument that
// was left out is null.
type Args map[string]Value

// Sample is one reading of a state point.
type Sample struct {
	Path  string
	Value Value
	// Time is the device's own time for the reading; zero means now.
	Time time.Time
	// Bad marks a value that the device says not to trust. Null is always bad.
	Bad bool
}

// Batch is a run of consecutive samples of a stream point.
type Batch struct {
	Path  string
	Start time.Time
	// Offsets are microseconds from Start, one for each value.
	Offsets []int64
	Values  []Value
	// Gap means that samples were lost before or inside this batch.
	Gap bool
}

// Event is something that happened.
type Event struct {
	// Path is an event point's path, or the name of a built-in event.
	Path string
	// Time is the device's own time for the event; zero means now.
	Time   time.Time
	Fields []Field
}

// Field is one named value of an event.
type Field struct {
	Name  string
	Value Value
}

// The events that every device has without declaring them.
const (
	EventLink     = "link"
	EventLog      = "log"
	EventProgress = "progress"
)

// LogEvent returns a line of the device's own log. The level is debug, info,
// warning or error.
func LogEvent(level, message string) Event {
	return Event{Path: EventLog, Fields: []Field{{"level", String(level)}, {"message", String(message)}}}
}

// ProgressEvent reports how far the long work of the action at path has come.
// The bridge thins these out, so an adapter may send one for every chunk.
func ProgressEvent(path string, done, total int64) Event {
	return Event{Path: EventProgress, Fields: []Field{{"path", String(path)}, {"done", Int(done)}, {"total", Int(total)}}}
}
