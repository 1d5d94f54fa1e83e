package simulator

import (
	"encoding/hex"
	"time"
)

// claimWait is how long a starting node waits for an objection.
const claimWait = 500 * time.Millisecond

// BusNode is a node's CAN side, as the vendor's firmware has it. Its functions run
// under the bus's lock.
type BusNode struct {
	// EUI is in hex. A node without one is older than v0.6, and takes no part in claims.
	EUI     string
	Address uint8
	// Channel is the upper half of the ids of its ISO-TP frames, if that is not v0.6's.
	Channel uint32
	// Answer returns the response to a request, or "". If it is nil, the node has no ISO-TP.
	Answer func(request string) string
	// Report, if set, returns a report or "", and when the next is due.
	Report func() (string, time.Duration)
	// ClaimsWhileStarting answers a discovery before the address is won, as the vendor's later firmware does.
	ClaimsWhileStarting bool

	bus *Bus
	off bool
	// claimAt is when a starting node will claim its address, and zero once it has.
	claimAt, reportAt time.Time
	reports           uint32

	// request is what has come of one with requestSize bytes.
	request     string
	requestSize int
	// unsent is the rest of a response, which waits for a flow control. frames counts those sent.
	unsent string
	frames int
}

// SwitchOff silences the node.
func (n *BusNode) SwitchOff() { n.bus.change(func() { n.off = true }) }

// Start restarts the node with this as its stored address.
func (n *BusNode) Start(address uint8) { n.bus.change(func() { n.boot(address) }) }

// Swap restarts two nodes, each with the other's address.
func (b *Bus) Swap(one, other *BusNode) {
	b.change(func() {
		address := one.Address
		other.off = true
		one.boot(other.Address)
		other.boot(address)
	})
}

func (n *BusNode) boot(address uint8) {
	n.off, n.Address, n.claimAt, n.requestSize, n.unsent = false, address, time.Now().Add(claimWait), 0, ""
	n.bus.send(n, 0x13a700fe|uint32(address)<<8, "")
	n.bus.reschedule()
}

func (n *BusNode) claim() {
	eui, _ := hex.DecodeString(n.EUI) // the simulators' own
	n.bus.send(n, 0x1300ff00|uint32(n.Address), string(eui))
}

// runDue returns the time until the node has more to do.
func (n *BusNode) runDue() time.Duration {
	if !n.off && !n.claimAt.IsZero() {
		if wait := time.Until(n.claimAt); wait > 0 {
			return wait
		}
		n.claimAt = time.Time{}
		n.claim()
	}
	if n.off || n.Report == nil {
		return time.Hour
	}
	if time.Until(n.reportAt) <= 0 {
		report, period := n.Report()
		n.reportAt = time.Now().Add(period)
		n.sendReport(report)
	}
	return time.Until(n.reportAt)
}

func (n *BusNode) sendReport(report string) {
	for at := 0; at < len(report); at += 8 {
		piece := uint32(1)
		switch isLast := at+8 >= len(report); {
		case at == 0 && isLast:
			piece = 3
		case at == 0:
			piece = 0
		case isLast:
			piece = 2
		}
		n.bus.send(n, 0x1d000000|n.reports%4<<14|piece<<12|uint32(at/8%16)<<8|uint32(n.Address), report[at:min(at+8, len(report))])
	}
	n.reports++
}

func (n *BusNode) channel() uint32 {
	if n.Channel == 0 {
		return 0x1800 << 16
	}
	return n.Channel << 16
}

func (n *BusNode) receive(id uint32, data string) {
	isNetwork, target, source := id>>24 == 0x13 && n.EUI != "", uint8(id>>8), uint8(id)
	switch {
	case n.off:
	case isNetwork && source == 0xfe && target == n.Address && (n.claimAt.IsZero() || n.ClaimsWhileStarting):
		n.claim()
	case !n.claimAt.IsZero():
		if isNetwork && target == 0xff && source == n.Address {
			n.boot(n.Address%200 + 17) // stands for a random one
		}
	case id == n.channel()|uint32(n.Address)<<8 && data != "" && n.Answer != nil:
		n.receiveISOTP(data)
	}
}

func (n *BusNode) reply(data string) { n.bus.send(n, n.channel()|uint32(n.Address), data) }

func (n *BusNode) receiveISOTP(data string) {
	const blocksOfEight = "\x30\x08\x01"
	switch low := int(data[0] & 0xf); data[0] >> 4 {
	case 0:
		if 0 < low && low < len(data) {
			n.respond(data[1 : 1+low])
		}
	case 1:
		if len(data) == 8 {
			n.request, n.requestSize = data[2:], low<<8|int(data[1])
			n.reply(blocksOfEight)
		}
	case 2:
		frame := (len(n.request) + 1) / 7
		switch n.request += data[1:]; {
		case n.requestSize == 0 || low != frame%16:
			n.request, n.requestSize = "", 0
		case len(n.request) >= n.requestSize:
			request := n.request[:n.requestSize]
			n.request, n.requestSize = "", 0
			n.respond(request)
		case frame%8 == 0:
			n.reply(blocksOfEight)
		}
	case 3:
		for sent := 0; low == 0 && len(data) >= 3 && n.unsent != "" && (data[1] == 0 || sent < int(data[1])); sent++ {
			part := n.unsent[:min(7, len(n.unsent))]
			n.unsent, n.frames = n.unsent[len(part):], n.frames+1
			n.reply(string([]byte{0x20 | byte(n.frames%16)}) + part)
		}
	}
}

func (n *BusNode) respond(request string) {
	switch response := n.Answer(request); {
	case len(response) > 7:
		n.unsent, n.frames = response[6:], 0
		n.reply(string([]byte{0x10 | byte(len(response)>>8), byte(len(response))}) + response[:6])
	case response != "":
		n.reply(string([]byte{byte(len(response))}) + response)
	}
}
