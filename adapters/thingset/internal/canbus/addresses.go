package canbus

import (
	"errors"
	"fmt"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/canframe"
)

// A v0.6 node may take another address at any start, and its claim can be missed, as
// when our cable is off. But it stays silent for 500 ms after asking for an address, and
// a holder that is alive objects. So for less than that time around a claim, the
// address is surely the claimer's. Requests go out, and reports are passed on, only in
// that time, and a discovery frame gets a new claim whenever one is needed.
const (
	claimHolds = 400 * time.Millisecond
	// renewAfter keeps a node that reports all the time from ever waiting for a claim.
	renewAfter = 250 * time.Millisecond
	// rivalTime lets a second node with the same address answer too.
	rivalTime = 5 * time.Millisecond
	// latestClaim is how long after a discovery a claim may still be its answer.
	latestClaim       = 2 * time.Second
	askStrangersEvery = 5 * time.Second
	// startTime covers a starting node's discoveries and the silence behind them.
	startTime = time.Second
)

var (
	errRestarted = errors.New("the node restarted")
	errMoved     = errors.New("the node restarted under another address")
	errDisplaced = errors.New("another node has taken the node's address")
	errReopened  = errors.New("the link was opened again")
)

func errContested(address canframe.Address) error {
	return fmt.Errorf("two nodes have the address %d; restart one of them, and it takes another", address)
}

func errTwins(one, other canframe.Address) error {
	return fmt.Errorf("the nodes at the addresses %d and %d have the same EUI-64, so they cannot be told apart; take one off the bus", min(one, other), max(one, other))
}

func errNotEarly(address canframe.Address) error {
	return fmt.Errorf("a v0.6 node has claimed the address %d; check options.can_version, or give the older node another address", address)
}

// place is what is known of one address.
type place struct {
	holder    canframe.EUI
	claimedAt time.Time // zero if there is no holder
	// contestedAt is when two nodes last claimed it together, or zero once one is alone.
	contestedAt time.Time
	rival       canframe.EUI
	// leftAt is when the holder's EUI-64 claimed another address. It is zero once this
	// one has been found silent.
	leftAt time.Time
	// askedAt is that of our last discovery, and soughtAt that of a node's, which is
	// starting. It is zero once a claim has followed.
	askedAt, soughtAt time.Time
	node              *Node
}

func (p *place) held() bool      { return !p.claimedAt.IsZero() }
func (p *place) contested() bool { return !p.contestedAt.IsZero() }

// starting reports whether a node is still trying for the address. It must not be asked
// then: the vendor's later firmware would claim at once, and so hide that it has restarted.
func (p *place) starting(now time.Time) bool { return now.Sub(p.soughtAt) < startTime }

func (b *Bus) sought(address canframe.Address) {
	if address == canframe.Everyone {
		for i := range b.places {
			b.places[i].askedAt = b.now
		}
	} else if p := &b.places[address]; p.soughtAt.IsZero() {
		p.soughtAt = b.now
	}
}

func (b *Bus) claimed(address canframe.Address, eui canframe.EUI) {
	p := &b.places[address]
	isNew, wasContested := !p.held() || p.holder != eui, p.contested()
	restarted := b.now.Sub(p.soughtAt) > claimHolds // else a holder would have objected by now
	if p.soughtAt.IsZero() {
		restarted = b.now.Sub(p.askedAt) > latestClaim
	}
	if isNew && p.held() && b.now.Sub(p.claimedAt) < claimHolds {
		p.contestedAt, p.rival = b.now, p.holder
	} else if p.claimedAt.Sub(p.contestedAt) > claimHolds && b.now.Sub(p.claimedAt) >= renewAfter { // nobody joined the claim before
		p.contestedAt = time.Time{}
	}
	if isNew {
		b.vacate(eui)
	}
	p.holder, p.claimedAt, p.soughtAt, p.leftAt = eui, b.now, time.Time{}, time.Time{}
	switch node := p.node; {
	case node == nil:
	case node.version != codec.V06:
		node.end(errNotEarly(address))
	case p.contested():
		node.end(errContested(address))
	case node.eui != eui:
		node.end(errDisplaced)
	case restarted:
		node.end(errRestarted)
	default:
		node.vouchFor(b.now)
	}
	if isNew || wasContested {
		for _, t := range b.taps {
			t.changed.Send()
			for _, seeker := range t.seekers {
				seeker.Send()
			}
		}
	}
}

// vacate frees the address that a node had before.
func (b *Bus) vacate(eui canframe.EUI) {
	for address := range b.places {
		if p := &b.places[address]; p.held() && p.holder == eui {
			if p.claimedAt, p.leftAt = (time.Time{}), b.now; p.node != nil {
				p.node.end(errMoved)
			}
		}
	}
}

// renew asks for a new claim. It brings the other busy nodes into step with this one,
// because each write makes the link be read early.
func (b *Bus) renew(address canframe.Address) {
	if b.now.Sub(b.places[address].askedAt) < renewAfter {
		return
	}
	b.askSoon(address, 0)
	for other := range b.places {
		if n := b.places[other].node; n != nil && n.version == codec.V06 && b.now.Sub(n.reportedAt) < renewAfter/4 {
			b.askSoon(n.address, renewAfter/2)
		}
	}
}

// askSoon has a discovery sent for an address, unless the last one is more recent than this.
func (b *Bus) askSoon(address canframe.Address, every time.Duration) {
	if p := &b.places[address]; b.now.Sub(p.askedAt) >= every && len(b.toAsk) < len(b.places) {
		p.askedAt, b.toAsk = b.now, append(b.toAsk, address)
		b.asking.Send()
	}
}
