// Package canframe is the meaning of ThingSet's 29-bit CAN ids in each version, and
// the joining of reports that take several frames.
package canframe

import "edgebridge/adapters/thingset/internal/codec"

// Address is a node's place on the bus.
type Address = uint8

// The addresses. Those from FirstNode to LastNode are the nodes'.
const (
	host      Address = 0x00
	FirstNode Address = 0x01
	LastNode  Address = 0xfd
	anonymous Address = 0xfe
	Everyone  Address = 0xff
)

// EUI is the EUI-64 that a v0.6 node claims its address with.
type EUI [8]byte

// Kind says what a frame is.
type Kind uint8

// The kinds of frame.
const (
	// Foreign is another protocol's frame, or one for another host or bus.
	Foreign Kind = iota
	// Response is ISO-TP from a node to the host.
	Response
	// Piece is a part of a report; see [Reports].
	Piece
	// Item is one item's value, or in v0.2 a part of it.
	Item
	// Discovery asks who holds an address.
	Discovery
	// Claim answers that, with an [EUI] as its data.
	Claim
)

// The values of bits 25 and 24. Before v0.5 they mean other things.
const (
	typeChannel uint32 = iota
	typePiece
	typeItem
	typeNetwork

	typeEarlyChannel, typeEarlyItem = typeItem, typeNetwork
)

const (
	priorityNetwork, priorityChannel = 4, 6
	// earlyRoute fills bits 23 to 16 of a request in v0.3 and v0.4.
	earlyRoute = 0xda
)

func pack(priority, kind uint32, route, target, source uint8) uint32 {
	return priority<<26 | kind<<24 | uint32(route)<<16 | uint32(target)<<8 | uint32(source)
}

// RequestID returns the id of ISO-TP frames from the host to a node, from v0.3 on.
func RequestID(v codec.Version, node Address) uint32 {
	if v < codec.V05 {
		return pack(priorityChannel, typeEarlyChannel, earlyRoute, node, host)
	}
	return pack(priorityChannel, typeChannel, 0, node, host)
}

// DiscoveryID returns the id of the empty frame that asks who holds an address. The
// random byte keeps it from colliding with a node's own.
func DiscoveryID(wanted Address, random uint8) uint32 {
	return pack(priorityNetwork, typeNetwork, random, wanted, anonymous)
}

// Source returns the address that has sent a frame.
func Source(id uint32) Address { return Address(id) }

// Wanted returns the address that a discovery asks about.
func Wanted(id uint32) Address { return Address(id >> 8) }

// ItemID returns the item that an [Item] frame carries.
func ItemID(id uint32) codec.ID { return codec.ID(id >> 8) }

// KindOf says what a frame with this many bytes is, if its source has this version.
// No earlier version publishes at the priority of v0.6's address frames, so those are
// known in all.
func KindOf(v codec.Version, id uint32, size int) Kind {
	priority, kind, route, target, source := id>>26, id>>24&3, uint8(id>>16), Address(id>>8), Source(id)
	isNetwork, isReport := priority == priorityNetwork && kind == typeNetwork, priority == 5 || priority == 7
	switch {
	case isNetwork && source == anonymous:
		return Discovery
	case source < FirstNode || source > LastNode:
		return Foreign
	case isNetwork && route == 0 && target == Everyone && size == len(EUI{}):
		return Claim
	case v > codec.V02 && id&^0xff == RequestID(v, host):
		return Response
	case v == codec.V06 && kind == typePiece && isReport && route == 0:
		return Piece
	case v >= codec.V05 && kind == typeItem && (isReport || priority < priorityNetwork),
		v < codec.V05 && kind == typeEarlyItem && priority != priorityNetwork && (v == codec.V02 || priority != priorityChannel):
		return Item
	default:
		return Foreign
	}
}
