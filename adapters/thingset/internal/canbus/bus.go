// Package canbus is what the ThingSet devices on one CAN bus share: who holds which
// address, and each node's reports and ISO-TP channel.
//
// The line's reader calls [Bus.Receive], and so every [Handler], with the bus locked.
// It never writes: flow control is sent by the goroutine that made the request, and
// discoveries by the one that each v0.6 [Tap] has. addresses.go says how a frame is
// known to be a node's.
package canbus

import (
	"slices"
	"sync"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/canframe"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// Bus is the [point.LineListener] of a CAN link.
type Bus struct {
	// asking is sent when an address has been added to toAsk.
	asking wake.Signal
	// sweeping is a lock that a context can interrupt.
	sweeping chan struct{}

	mu     sync.Mutex
	reader can.Reader
	taps   []*Tap
	places [256]place
	toAsk  []canframe.Address
	// withItems are the nodes that have sent single items in this read.
	withItems []*Node
	// now is when the bytes that are being read arrived.
	now              time.Time
	heardAt, sweptAt time.Time
}

func newBus() point.LineListener {
	b := &Bus{asking: wake.New(), sweeping: make(chan struct{}, 1)}
	b.Connected()
	return b
}

// Connected forgets all, since nodes may have restarted while nobody listened.
func (b *Bus) Connected() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for address := range b.places {
		if node := b.places[address].node; node != nil {
			node.end(errReopened)
		}
	}
	b.places, b.toAsk, b.heardAt, b.sweptAt = [256]place{}, nil, time.Time{}, time.Time{}
	b.reader = can.Reader{Frame: b.frame, Lost: b.lost}
}

// Receive takes the link's bytes.
func (b *Bus) Receive(data []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.now = time.Now()
	err := b.reader.Feed(data)
	for _, node := range b.withItems {
		node.passItems()
	}
	b.withItems = slices.Delete(b.withItems, 0, len(b.withItems))
	return err
}

func (b *Bus) frame(f can.Frame) {
	b.heardAt = b.now
	source, version := canframe.Source(f.ID), codec.V06
	node := b.places[source].node
	if node != nil {
		version = node.version
	}
	switch kind := canframe.KindOf(version, f.ID, len(f.Data)); {
	case kind == canframe.Claim:
		b.claimed(source, canframe.EUI(f.Data))
	case kind == canframe.Discovery:
		b.sought(canframe.Wanted(f.ID))
	case node == nil:
		b.stranger(kind, f)
	case kind == canframe.Response:
		node.response(f.Data)
	case kind != canframe.Foreign:
		node.report(kind, f)
	}
}

// stranger looks at a frame from an address that no device is using.
func (b *Bus) stranger(kindInV06 canframe.Kind, f can.Frame) {
	source := canframe.Source(f.ID)
	for _, t := range b.taps {
		switch {
		case t.version == codec.V06 && (kindInV06 == canframe.Piece || kindInV06 == canframe.Item):
			b.askSoon(source, askStrangersEvery)
		case t.version != codec.V06 && !t.publishers[source] && canframe.KindOf(t.version, f.ID, len(f.Data)) == canframe.Item:
			t.publishers[source] = true
			t.changed.Send()
		}
	}
}

// lost is for every device, since nobody knows whose frames are missing.
func (b *Bus) lost(overrun bool) {
	detail := "its lines are not slcan; check baud, and that the port is a CAN adapter's"
	if overrun {
		detail = "frames were lost because they came faster than they were read"
	}
	for _, t := range b.taps {
		t.Reject(point.FaultFraming, detail)
	}
}
