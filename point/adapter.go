package point

import (
	"context"
	"io"
	"log/slog"
	"time"
)

// Protocol is everything that the bridge knows about one device protocol.
type Protocol struct {
	// Name is the value of a device's "protocol" key.
	Name string
	// Baud is the default rate of a serial link, or 0 if the protocol is TCP only.
	Baud int
	// Port is the default TCP port, or 0 if the protocol has none.
	Port int
	// Services are the DNS-SD types that a device announces, such as "_name._tcp".
	// The first is that of its link, and makes mdns://<device id> a valid link.
	Services []string
	// NoSerialNumber is set if the protocol's devices report none. It says what to
	// do instead, and makes the key serial_number a mistake.
	NoSerialNumber string
	// NewOptions returns a pointer to the protocol's options, at their defaults.
	NewOptions func() Options
	// Greetings make a device of this protocol speak. Each must be harmless to
	// a device of any protocol, because they are sent to unknown devices.
	Greetings [][]byte
	// GreetFirst is set if a device could mistake other bytes for a command.
	GreetFirst bool
	// Recognise reports whether bytes heard on a link come from a device of this
	// protocol. An echo of any protocol's greetings must not count.
	Recognise func(heard []byte) bool
	// OptionsFor, if set, returns the options that a recognised device needs, as a
	// YAML flow mapping.
	OptionsFor func(heard []byte) string
	// Searcher, if set, is used to probe a link in place of the greetings.
	Searcher *Searcher
	// SearchCAN is set if the protocol runs on CAN, and makes can:// and slcan: valid
	// links. It returns the options of each device on the bus, as [Searcher.Search] does.
	SearchCAN func(ctx context.Context, search Search) (options []string, err error)
}

// Options is a pointer to a struct filled from a device's "options" key.
//
// Fields are named by `yaml:"key"` tags. They may be strings, bools, numbers,
// durations, a [Secret], text unmarshalers, and pointers, slices, maps and
// structs of these. `oneof:"a,b"` limits a string to those words, typed in any
// case; `path:"true"` resolves it against the configuration file's folder.
type Options interface {
	// Validate returns every mistake in the options and the settings.
	Validate(Settings) []Problem
	// NewDriver returns the driver of one device. It does no I/O.
	NewDriver(Settings) Driver
}

// Problem is one mistake in a device's configuration.
type Problem struct {
	// Key is relative to the device: "baud", "options.blocks[1].port".
	Key     string
	Message string
}

// Settings are the keys that every device has.
type Settings struct {
	Name string
	// Link is a serial port's path or a URL such as tcp://host:port.
	Link string
	// Baud is 0 unless the link is a serial port.
	Baud    int
	Poll    time.Duration
	Timeout time.Duration
	Access  Access
	// Parity and StopBits are for serial ports. Their zero values mean none and 1.
	Parity   Parity
	StopBits int
	// Bitrate is 0 unless the link is an slcan one.
	Bitrate int
}

// Access limits what commands may do to a device.
type Access string

// The access levels. The bridge enforces them on commands; an adapter makes no
// change of its own accord (setting a clock, say) to a read-only device.
const (
	AccessReadOnly  Access = "read-only"
	AccessReadWrite Access = "read-write"
	AccessAdmin     Access = "admin"
)

// Driver lives as long as its device is configured, so it can keep what must
// outlast a lost link. It has at most one session at a time.
type Driver interface {
	// Open dials, waits until the device has answered and declares its points.
	// The device is online from its return until the session ends. After an error
	// or the end of a session the bridge waits and calls Open again.
	//
	// ctx lasts as long as the session.
	Open(ctx context.Context, host Host) (Session, error)
}

// Session is one spell of contact with a device. The bridge calls its methods
// and steps one at a time, and only with declared paths and checked values.
//
// An [*Error] fails that one request. Any other error, or three timeouts in a
// row, ends the session. A long action shares the link through [Yield].
type Session interface {
	// Poll returns the steps that read everything once. Commands run between
	// steps, so a step should be one request. One that timed out is tried again.
	Poll() []Step
	// Get reads one point now and reports it through [Host.Update].
	Get(ctx context.Context, path string) error
	// Set writes one point. Where the protocol allows, it then reads the point
	// back, reports it through [Host.Update] and returns it.
	Set(ctx context.Context, path string, value Value) (Outcome, error)
	// Call runs an action. It never sends the request twice.
	Call(ctx context.Context, path string, args Args) (Outcome, error)
}

// Step is one part of a poll.
type Step func(ctx context.Context) error

// Stopper is a [Session] with something to tell the device before the bridge
// closes a working link.
type Stopper interface {
	Stop(ctx context.Context)
}

// Identifier is a [Session] whose link can stay open while the device behind it is
// exchanged, as a UART does. If a serial number is configured, the bridge calls
// Identify before a set or call, at most once a second.
type Identifier interface {
	// Identify asks the device who it is. For another device it gives the new serial
	// number to SetInfo, or returns an error that ends the session.
	Identify(ctx context.Context) error
}

// Host is the bridge as one session sees it. Its methods are safe for concurrent
// use, keep none of the slices of samples that they are given, and, apart from
// Dial, Browse, Load and Save, do not block. [RulesOf] gives the owner's rules.
type Host interface {
	Reporter
	Meter

	// Dial opens the device's link, or, if port is not 0, another TCP port of the
	// same host. Writes time out. The connection is closed when the session ends.
	Dial(ctx context.Context, port int) (io.ReadWriteCloser, error)
	// Browse returns the services of these DNS-SD types that the device's host
	// announces. It returns none unless the link is an mdns:// one.
	Browse(ctx context.Context, types []string) ([]Service, error)
	// Go runs work in a goroutine that the session owns and waits for. If work
	// returns an error or panics, the session ends with that reason.
	Go(work func(ctx context.Context) error)
	// Settings returns the device's settings. Access and Poll can change during a
	// session, so ask each time.
	Settings() Settings
	// Logger returns a logger that names the device.
	Logger() *slog.Logger
	// Upstream says how readings are faring beyond the bridge.
	Upstream() Upstream
	// Load returns what Save last stored for this device, or nil.
	Load() ([]byte, error)
	// Save stores a JSON document in the data folder, safely against power cuts.
	// It wears the disk: call it only when the document has changed.
	Save(document []byte) error
}

// Service is a TCP port that a device announces through mDNS.
type Service struct {
	// Name is the instance name, without the device id and hyphen that lead it.
	Name string `json:"name"`
	Type string `json:"type"`
	Port int    `json:"port"`
}

// Upstream is the state of the way from the bridge to its users.
type Upstream struct {
	// Connected means that the broker is reachable, so commands can arrive.
	Connected bool
	// Accepting means that readings are being delivered or kept for later.
	Accepting bool
}

// Reporter takes what an adapter learns from its device. Points outlast a
// session, so a device that is merely offline keeps them.
type Reporter interface {
	// SetInfo replaces the device's identity. The keys manufacturer, model,
	// serial_number, firmware_version and hardware_version have their plain
	// meaning to user interfaces.
	SetInfo(info map[string]string)
	// SetPoints replaces the list of points. Those left out are gone, and their
	// retained topics are cleared.
	SetPoints(points []Point)
	// AddPoints adds points, or replaces those with the same paths.
	AddPoints(points ...Point)
	// RemovePoints removes the points with these paths.
	RemovePoints(paths ...string)
	// Update reports readings. The bridge works out which have changed.
	Update(samples ...Sample)
	// Stream reports samples of a stream point.
	Stream(batch Batch)
	// Event reports an event.
	Event(event Event)
}

// Direction is the way that a frame travels, seen from the bridge.
type Direction string

// The directions, spelt as in metrics.
const (
	Received Direction = "rx"
	Sent     Direction = "tx"
)

// Fault is a kind of trouble on a link.
type Fault string

// The faults, spelt as in metrics.
const (
	FaultConnect  Fault = "connect"
	FaultIO       Fault = "io"
	FaultTimeout  Fault = "timeout"
	FaultChecksum Fault = "checksum"
	FaultFraming  Fault = "framing"
	FaultDecode   Fault = "decode"
)

// Meter takes the measurements of a link. Bytes, and faults of the kinds connect
// and io, are counted by the connections that Dial returns.
type Meter interface {
	// CountFrame counts a valid frame. A received one also proves the device alive.
	CountFrame(direction Direction)
	// CountFault counts input that had to be skipped, or a request left unanswered.
	CountFault(fault Fault)
	// CountRequest records how long the device took to answer.
	CountRequest(took time.Duration)
	// Tracing reports whether anybody is watching the wire trace.
	Tracing() bool
	// Trace adds a frame to the wire trace. The text must hold no secret. The
	// fault is "" for a valid frame.
	Trace(direction Direction, text string, fault Fault)
}
