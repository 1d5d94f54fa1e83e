package uplink

import (
	"time"

	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
)

const (
	maxFlights = 1024
	// controlFlights are kept free of readings.
	controlFlights = 32
)

// state is where a flight has got to.
type state uint8

const (
	awaiting state = iota // its PUBACK
	// unsent is taken ahead of its turn, so that an entry can find those that it goes with.
	unsent
	// carried is an entry in the message of an earlier one, which awaits the PUBACK.
	carried
	toResend
	// toRetake was in a batch that the broker would not take, and will be in a smaller one.
	toRetake
	delivered
	toPark
	givenUp
	// skipped needs no sending: a probe has delivered it, its point has gone, or it clears a topic on a broker that retains nothing.
	skipped
)

func (s state) settled() bool { return s >= delivered }

// flight is a message from when it is taken until it is let go or parked.
type flight struct {
	topic, payload []byte
	retain         bool
	// control is set for a control message. Otherwise it is from the spool.
	control    *control
	lane       spool.Lane
	seq        uint64
	queued     time.Time
	earlierRun bool
	// entry means that the payload is an entry of a batch, and nextEntry, unless 0, is the next flight in the same message.
	entry     bool
	nextEntry uint64
	// upToValue, unless 0, means that it holds only the values of a spooled entry before this one.
	upToValue int
	// pastState is a state from the spool that is not retained, because it was stored in the other layout.
	pastState bool
	// probe is set if it is a copy, sent to learn whether a parked topic is taken again.
	probe *parkedTopic

	state state
	// refusal is why it was refused, or nil if it follows a message that was.
	refusal error
	bytes   int
	sentAt  time.Time
	resends int
	// passed means that a later message was taken when it was refused, and leads that it was the first to go after a pause.
	passed, leads bool
	suspect       bool
	// isolated means that it is one value, and was refused by itself.
	isolated bool
	// setsAlias is the topic alias that it defines, or 0.
	setsAlias uint16
}

func (f *flight) message() mqtt.Publish {
	if f.control != nil {
		return f.control.Publish
	}
	return mqtt.Publish{Topic: f.topic, Payload: f.payload, Retain: f.retain}
}

func (f *flight) isClearing() bool { return f.retain && len(f.payload) == 0 }
func (f *flight) isSpooled() bool  { return f.control == nil && f.probe == nil }

// isReading reports whether it is a live reading, as opposed to what always needs an answer.
func (f *flight) isReading() bool {
	return !f.isClearing() && f.probe == nil && (f.control == nil && f.lane != spool.Parked || f.control != nil && f.control.state != nil)
}

func controlFlight(c *control) flight {
	return flight{topic: c.Topic, payload: c.Payload, retain: c.Retain, control: c}
}

// flights is a ring, numbered from oldest up to next. Flights leave it in order,
// whatever the order of their answers, so the spool only ever loses a prefix.
type flights struct {
	slots        *[maxFlights]flight
	oldest, next uint64
	// These count the flights that await an answer, are to be resent, and are from the spool.
	awaiting, awaitingBytes, toResend, spooled int
	// No flight before firstUnsent is unsent. entries counts those that are entries.
	firstUnsent                  uint64
	unsent, unsentBytes, entries int
}

func (r *flights) at(number uint64) *flight { return &r.slots[number%maxFlights] }
func (r *flights) free() int                { return maxFlights - int(r.next-r.oldest) }

func packetID(number uint64) uint16 { return uint16(number%mqtt.MaxID) + 1 }

// numberOf returns the number of the flight with a packet identifier, which is past next if there is none.
func (r *flights) numberOf(id uint16) uint64 {
	return r.oldest + (uint64(id)+mqtt.MaxID-uint64(packetID(r.oldest)))%mqtt.MaxID
}
