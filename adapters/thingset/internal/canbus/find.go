package canbus

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/canframe"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link/can"
)

// sweepAtMostEvery bounds what devices whose nodes are missing add to the bus.
const sweepAtMostEvery = 5 * time.Second

// NodeID names a node by its EUI-64 or, if Address is not 0, by its address.
type NodeID struct {
	EUI     canframe.EUI
	Address canframe.Address
}

// ParseNodeID reads 16 hex digits, also in pairs, or an address.
func ParseNodeID(text string) (NodeID, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	digits, isHex := strings.CutPrefix(text, "0x")
	var id NodeID
	if eui, err := hex.DecodeString(strings.NewReplacer(":", "", "-", "", " ", "").Replace(digits)); err == nil && len(eui) == len(id.EUI) {
		return NodeID{EUI: canframe.EUI(eui)}, nil
	}
	base := 10
	if isHex {
		base = 16
	}
	address, err := strconv.ParseUint(digits, base, 8)
	if id.Address = canframe.Address(address); err != nil || id.Address < canframe.FirstNode || id.Address > canframe.LastNode {
		return NodeID{}, errors.New(`expected an EUI-64 of 16 hex digits, or an address from 1 to 253; "edgebridge probe" lists the nodes`)
	}
	return id, nil
}

func (id NodeID) String() string {
	if id.Address != 0 {
		return strconv.Itoa(int(id.Address))
	}
	return fmt.Sprintf("%X", id.EUI[:])
}

func writeDiscoveries(link io.Writer, addresses []canframe.Address) error {
	var lines []byte
	for _, address := range addresses {
		lines = can.Frame{ID: canframe.DiscoveryID(address, uint8(rand.Uint32()))}.AppendLine(lines)
	}
	if len(lines) == 0 {
		return nil
	}
	_, err := link.Write(lines)
	return err
}

// sweep asks about every address singly, since the vendor's firmware ignores a question to all.
// It keeps below what a stick on a UART at 115200 baud can take.
func sweep(ctx context.Context, ask func(...canframe.Address) error) error {
	const atOnce, pause = 4, 5 * time.Millisecond
	var all []canframe.Address
	for address := canframe.FirstNode; address <= canframe.LastNode; address++ {
		all = append(all, address)
	}
	for some := range slices.Chunk(all, atOnce) {
		if err := ask(some...); err != nil {
			return err
		} else if err := wake.Pause(ctx, pause); err != nil {
			return err
		}
	}
	return nil
}

// Sweep asks every address for its holder, unless that has just been done.
func (t *Tap) Sweep(ctx context.Context) error {
	select {
	case t.bus.sweeping <- struct{}{}:
		defer func() { <-t.bus.sweeping }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	var recent bool
	if t.bus.locked(func() { recent = time.Since(t.bus.sweptAt) < sweepAtMostEvery }); recent || t.version != codec.V06 {
		return nil
	}
	err := sweep(ctx, t.ask)
	if err == nil {
		t.bus.locked(func() { t.bus.sweptAt = time.Now() })
	}
	return err
}

// Changed is sent when [Tap.Nodes] may have grown.
func (t *Tap) Changed() wake.Signal { return t.changed }

// Nodes returns those that have shown themselves, in the order of their addresses.
func (t *Tap) Nodes() (found []NodeID) {
	t.bus.mu.Lock()
	defer t.bus.mu.Unlock()
	for address := range t.bus.places {
		if p := &t.bus.places[address]; t.version == codec.V06 && p.held() {
			found = append(found, NodeID{EUI: p.holder})
		} else if t.publishers[address] && !p.held() {
			found = append(found, NodeID{Address: canframe.Address(address)})
		}
	}
	return found
}

// locate returns where a node is, or 0. The bus is locked.
func (t *Tap) locate(id NodeID) canframe.Address {
	if t.version != codec.V06 || t.bus.places[id.Address].held() {
		return id.Address
	} else if id.Address != 0 {
		return 0
	}
	at := slices.IndexFunc(t.bus.places[:], func(p place) bool { return p.held() && p.holder == id.EUI })
	if at < 0 {
		at = slices.IndexFunc(t.bus.places[:], func(p place) bool { return p.contested() && p.rival == id.EUI })
	}
	return canframe.Address(max(at, 0))
}

// seek asks for a node whose address is not known, and waits a while for its claim.
func (t *Tap) seek(ctx context.Context, id NodeID) error {
	var address canframe.Address
	var contested, swept bool
	look := func() {
		address = t.locate(id)
		contested, swept = t.bus.places[address].contested(), !t.bus.sweptAt.IsZero()
	}
	claims := wake.New()
	t.bus.locked(func() { look(); t.seekers = append(t.seekers, claims) })
	defer t.bus.locked(func() { t.seekers = slices.DeleteFunc(t.seekers, func(s wake.Signal) bool { return s == claims }) })
	var err error
	switch {
	case id.Address == 0 && !swept: // even if one node has shown the EUI-64, a silent one may have it too
		err = t.Sweep(ctx)
	case address != 0 && (!contested || t.version != codec.V06):
		return nil
	case address != 0 || id.Address != 0:
		err = t.ask(max(address, id.Address))
	default:
		err = t.Sweep(ctx)
	}
	for end := time.Now().Add(min(t.host.Settings().Timeout, latestClaim)); err == nil && time.Now().Before(end); {
		if t.bus.locked(look); address != 0 && !contested {
			break
		}
		err = claims.Await(ctx, end)
	}
	return err
}

// ruleOutTwin tells a node that has moved from two nodes with one EUI-64, by asking the
// addresses that it seems to have left.
func (t *Tap) ruleOutTwin(ctx context.Context, id NodeID) error {
	var address canframe.Address
	var eui canframe.EUI
	var left []canframe.Address
	t.bus.locked(func() {
		address = t.locate(id)
		eui = t.bus.places[address].holder
		for other := range t.bus.places {
			if p := &t.bus.places[other]; !p.leftAt.IsZero() && p.holder == eui {
				left = append(left, canframe.Address(other))
			}
		}
	})
	if t.version != codec.V06 || address == 0 || len(left) == 0 {
		return nil
	}
	asked := time.Now()
	for range 2 { // one lost frame must not pass for silence
		if err := t.ask(left...); err != nil {
			return err
		} else if err := wake.Pause(ctx, claimHolds/2); err != nil {
			return err
		}
	}
	t.bus.mu.Lock()
	defer t.bus.mu.Unlock()
	for _, other := range left {
		if p := &t.bus.places[other]; p.holder == eui && (p.held() || p.leftAt.After(asked)) {
			return errTwins(address, other)
		}
		t.bus.places[other].leftAt = time.Time{}
	}
	return nil
}
