package canbus

import (
	"context"
	"errors"
	"slices"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/canframe"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

var errSilent = errors.New("nothing is heard on the bus; check the bit rate, the wiring and the 120 Ω at both ends")

// Tap is one session's use of the bus, for nodes of one version.
type Tap struct {
	bus     *Bus
	host    point.Host
	line    point.Line
	version codec.Version
	changed wake.Signal

	// The bus's lock guards the rest.

	closed bool
	// publishers are the addresses that have published in a version before v0.6.
	publishers [256]bool
	// seekers wait for a claim.
	seekers []wake.Signal
}

// Join puts a session on its bus until it ends. It ends when the link fails.
func Join(ctx context.Context, host point.Host, version codec.Version) (*Tap, error) {
	line, err := point.JoinLine(ctx, host, newBus)
	if err != nil {
		return nil, err
	}
	t := &Tap{bus: line.Listener().(*Bus), host: host, line: line, version: version, changed: wake.New()}
	t.bus.locked(func() { t.bus.taps = append(t.bus.taps, t) })
	host.Go(func(ctx context.Context) error {
		err := t.sendDiscoveries(ctx)
		t.leave(err)
		return err
	})
	return t, nil
}

func (b *Bus) locked(work func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	work()
}

// sendDiscoveries sends those that the reader has found to be due, until the session or the link ends.
func (t *Tap) sendDiscoveries(ctx context.Context) error {
	var asking wake.Signal
	if t.version == codec.V06 {
		asking = t.bus.asking
	}
	for {
		select {
		case <-asking:
			var addresses []canframe.Address
			t.bus.locked(func() { addresses, t.bus.toAsk = t.bus.toAsk, nil })
			if err := t.ask(addresses...); err != nil {
				return err
			}
		case <-t.line.Done():
			return t.line.Err()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (t *Tap) ask(addresses ...canframe.Address) error {
	var settled []canframe.Address
	t.bus.locked(func() {
		now := time.Now()
		for _, address := range addresses {
			p := &t.bus.places[address]
			if p.askedAt = now; !p.starting(now) {
				settled = append(settled, address)
			}
		}
	})
	return writeDiscoveries(t.line, settled)
}

func (t *Tap) leave(cause error) {
	b := t.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	t.closed, b.taps = true, slices.DeleteFunc(b.taps, func(other *Tap) bool { return other == t })
	for address := range b.places {
		if node := b.places[address].node; node != nil && node.tap == t {
			node.end(cause)
		}
	}
}

// Err says why the link has failed, or is nil.
func (t *Tap) Err() error { return t.line.Err() }

// Reject counts input that had to be skipped, with what is wrong.
func (t *Tap) Reject(fault point.Fault, detail string) {
	if explainer, ok := t.host.(point.BadFrameExplainer); ok {
		explainer.ExplainBadFrame(detail)
	}
	t.host.CountFault(fault)
	if t.host.Tracing() {
		t.host.Trace(point.Received, "("+detail+")", fault)
	}
}

// Explain returns the reason for a failure to open. If the whole bus is silent it says
// so, and has the link opened again: that is all that brings a stick back from bus-off.
func (t *Tap) Explain(failure error) error {
	const silentAfter = 2 * sweepAtMostEvery // nodes that send no reports are heard only in a sweep
	var silent, inUse bool
	t.bus.locked(func() {
		silent = time.Since(t.bus.heardAt) > silentAfter
		inUse = slices.ContainsFunc(t.bus.places[:], func(p place) bool { return p.node != nil && p.node.tap != t })
	})
	switch {
	case t.Err() != nil:
		return t.Err()
	case !silent || inUse:
		return failure
	}
	t.line.HangUp(errSilent)
	return errSilent
}
