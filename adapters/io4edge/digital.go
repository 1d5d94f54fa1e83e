package io4edge

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	// A level is read at the pin, which is sampled as slowly as 100 times a second.
	readBackEvery, readBacks = 10 * time.Millisecond, 10
	// noSupply is the diagnostic bit that makes a level meaningless.
	noSupply = 1
)

// pin is one channel of a binaryIo block.
type pin struct {
	channel int
	output  bool
	// After watchdog without a set, the device returns the output to safe.
	watchdog time.Duration
	safe     bool

	path, diagnosticsPath string
}

// level describes the pin as far as rules look at it.
func (p pin) level() point.Point {
	return point.Point{Path: p.path, Kind: point.KindState, Type: point.TypeBool}
}

func (p pin) bit() uint32 { return 1 << p.channel }

// levels is what a read or a sample says of the channels in mask.
type levels struct {
	time                int64
	mask, high, invalid uint32
	diagnostics         []uint32
	// edges marks the channels that a sample says have changed.
	edges uint32
}

func diagnosed(high uint32, diagnostics []uint32) levels {
	l := levels{mask: math.MaxUint32, high: high, diagnostics: diagnostics}
	for channel, flags := range diagnostics {
		l.invalid |= flags & noSupply << channel
	}
	return l
}

// overlay takes from newer what it says of the channels in mask.
func (l *levels) overlay(newer levels, mask uint32) {
	l.mask |= mask
	l.high = l.high&^mask | newer.high&mask
	l.invalid = l.invalid&^mask | newer.invalid&mask
}

func (l levels) value(p pin) point.Value {
	if l.invalid&p.bit() != 0 {
		return point.Null()
	}
	return point.Bool(l.high&p.bit() != 0)
}

// earlyChange counts the changes of one channel that reads have seen before the stream.
type earlyChange struct {
	changes int
	readAt  time.Time
}

// digital is what the four binaryIo types share.
type digital struct {
	*connection
	pins []pin
	// faults names the diagnostic bits, from the lowest. Types A and B have none.
	faults    []string
	readAll   func(ctx context.Context) (levels, error)
	interpret func(sample *codec.DigitalSample) levels

	// requesting is held during every request, so that no feed overtakes a set or waits until it is stale.
	requesting turn
	fedOutputs map[int]fedOutput

	levelsMu sync.Mutex
	known    levels
	// streamed is the levels according to the stream alone. Edges are changes from it.
	streamed levels
	// streamedSinceRead marks the channels that the stream has reported since the last read began.
	streamedSinceRead uint32
	// earlyChanges counts, by channel, the changes that reads have published before the stream.
	earlyChanges [maxChannels]earlyChange

	// These belong to the reader.
	edges   batcher
	decoded codec.DigitalSample
	pending []levels
	reread  chan struct{}
}

func (d *digital) mask() (all uint32) {
	for _, p := range d.pins {
		all |= p.bit()
	}
	return all
}

func (d *digital) function(streamRequest proto.Message) *function {
	d.fedOutputs, d.edges.path, d.reread = map[int]fedOutput{}, d.path("edges"), make(chan struct{}, 1)
	d.requesting = newTurn()
	f := &function{poll: d.poll, started: d.startBackground}
	f.stream = &stream{request: streamRequest, prepare: d.takeBaseline, batchers: []*batcher{&d.edges}, take: d.take, finish: d.finish}
	for i := range d.pins {
		p, name, label := &d.pins[i], channelName(d.pins[i].channel), channelLabel(d.pins[i].channel)
		level := control{Point: d.state(name, label, point.TypeBool, point.CategoryPrimary), get: d.poll}
		if level.Writable = p.output; p.output {
			level.set = func(ctx context.Context, value point.Value) (point.Outcome, error) { return d.set(ctx, *p, value) }
		}
		p.path = level.Path
		f.add(level)
		if d.faults != nil {
			diagnostics := d.state(name+"/diagnostics", label+" diagnostics", point.TypeString, point.CategoryDiagnostic)
			p.diagnosticsPath = diagnostics.Path
			f.add(control{Point: diagnostics, get: d.poll})
		}
	}
	f.add(control{Point: d.point(point.KindStream, "edges", "edges", point.TypeJSON)})
	return f
}

func (d *digital) report(l levels, mask uint32, at time.Time) {
	d.known.overlay(l, mask)
	for _, p := range d.pins {
		if mask&p.bit() != 0 {
			d.host.Update(point.Sample{Path: p.path, Value: l.value(p), Time: at})
		}
		if d.faults != nil && p.channel < len(l.diagnostics) {
			d.host.Update(point.Sample{Path: p.diagnosticsPath, Value: point.String(d.faultNames(l.diagnostics[p.channel])), Time: at})
		}
	}
}

func (d *digital) faultNames(flags uint32) string {
	var names []string
	for ; flags != 0; flags &= flags - 1 {
		if bit := bits.TrailingZeros32(flags); bit < len(d.faults) {
			names = append(names, d.faults[bit])
		} else {
			names = append(names, fmt.Sprintf("bit_%d", bit))
		}
	}
	return cmp.Or(strings.Join(names, ","), "ok")
}

func (d *digital) poll(ctx context.Context) error {
	d.requesting.take()
	defer d.requesting.release()
	_, err := d.refresh(ctx)
	return err
}

// refresh reads every channel. It does not report one that the stream has reported
// meanwhile, because the answer may be older, and would then show a pulse that never was.
func (d *digital) refresh(ctx context.Context) (levels, error) {
	d.levelsMu.Lock()
	d.streamedSinceRead = 0
	d.levelsMu.Unlock()
	l, err := d.readAll(ctx)
	if err == nil {
		d.levelsMu.Lock()
		defer d.levelsMu.Unlock()
		d.countEarlyChanges((l.high ^ d.known.high) & d.known.mask &^ d.streamedSinceRead)
		d.report(l, ^d.streamedSinceRead, time.Time{})
	}
	return l, err
}

func (d *digital) countEarlyChanges(changed uint32) {
	for now := time.Now(); changed != 0; changed &= changed - 1 {
		l := &d.earlyChanges[bits.TrailingZeros32(changed)]
		if now.Sub(l.readAt) > 2*d.keepAlive() {
			l.changes = 0 // forget old ones, which the stream would have reported by now
		}
		l.changes, l.readAt = l.changes+1, now
	}
}

// alreadyRead returns the channels whose change in a sample a read has already published.
// Publishing those again would make two pulses of one.
func (d *digital) alreadyRead(sample levels, at time.Time) (mask uint32) {
	for _, p := range d.pins {
		if l := &d.earlyChanges[p.channel]; l.changes > 0 && !at.After(l.readAt) {
			if mask |= p.bit(); sample.edges&p.bit() != 0 {
				l.changes--
			}
		} else if sample.mask&p.bit() != 0 {
			l.changes = 0
		}
	}
	return mask
}

func (d *digital) takeBaseline(ctx context.Context) error {
	d.requesting.take()
	defer d.requesting.release()
	l, err := d.refresh(ctx)
	d.levelsMu.Lock()
	defer d.levelsMu.Unlock()
	d.streamed, d.earlyChanges = l, [maxChannels]earlyChange{}
	return err
}

func (d *digital) take(sample codec.Sample) {
	d.decoded.Decode(sample)
	l := d.interpret(&d.decoded)
	l.time, l.diagnostics = d.decoded.Time, slices.Clone(l.diagnostics)
	d.levelsMu.Lock()
	defer d.levelsMu.Unlock()
	l.edges |= (l.high ^ d.streamed.high) & l.mask &^ (l.invalid | d.streamed.invalid)
	for _, p := range d.pins {
		if l.edges&p.bit() != 0 && point.RulesOf(d.host).Shows(p.level()) {
			d.edges.add(l.time, point.JSON(fmt.Appendf(nil, `{"channel":%d,"level":%s}`, p.channel, l.value(p))))
		}
	}
	d.streamed.overlay(l, l.mask)
	d.pending = append(d.pending, l)
}

func (d *digital) finish(c *clock, gap bool) {
	d.levelsMu.Lock()
	defer d.levelsMu.Unlock()
	for _, l := range d.pending {
		at := c.wall(l.time)
		unreported := l.mask &^ d.alreadyRead(l, at)
		d.report(l, unreported, at)
		d.streamedSinceRead |= unreported
	}
	d.pending = d.pending[:0]
	if gap {
		select {
		case d.reread <- struct{}{}:
		default: // one is due already
		}
	}
}

func (d *digital) drive(ctx context.Context, channel int, level bool) error {
	return d.write(ctx, codec.ControlSet, &pb.DigitalSet{Single: &pb.DigitalPin{Channel: uint32(channel), State: level}})
}

func (d *digital) set(ctx context.Context, p pin, value point.Value) (point.Outcome, error) {
	d.requesting.take()
	defer d.requesting.release()
	delete(d.fedOutputs, p.channel)
	d.levelsMu.Lock()
	before := d.known.value(p)
	d.levelsMu.Unlock()
	sent := time.Now()
	if err := d.drive(ctx, p.channel, value.Bool()); err != nil {
		return wire.AfterRefusal(err, before, func() (point.Value, error) { return d.awaitLevel(ctx, p, value) })
	}
	held, err := d.awaitLevel(ctx, p, value)
	if err != nil {
		return point.Outcome{}, wire.Unconfirmed(err)
	}
	if held == value && p.watchdog > 0 && value.Bool() != p.safe {
		d.fedOutputs[p.channel] = fedOutput{p, sent}
	}
	return point.Outcome{Value: held, ReadBack: true}, nil
}

// awaitLevel returns a pin's level once it is the wanted one, or has had time to follow.
func (d *digital) awaitLevel(ctx context.Context, p pin, wanted point.Value) (point.Value, error) {
	for attempt := 1; ; attempt++ {
		l, err := d.refresh(ctx)
		if err != nil || l.value(p) == wanted || attempt == readBacks {
			return l.value(p), err
		}
		if err := wake.Pause(ctx, readBackEvery); err != nil {
			return point.Null(), err
		}
	}
}
