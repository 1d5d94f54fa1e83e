package orp

import "edgebridge/point"

// framing carries packets over a byte stream.
type framing interface {
	// feed takes the next bytes from the asset.
	feed(data []byte)
	// wrap appends the wire form of a packet to dst.
	wrap(dst, packet []byte) []byte
}

// fate is what became of a packet.
type fate int

const (
	fateAnswered fate = iota
	fateTaken         // it needs no response
	fateDropped
)

// receiver takes what a framing finds in the stream.
type receiver interface {
	// receive gets at least a header. The slice is valid only during the call.
	receive(packet []byte) fate
	drop(fault point.Fault, reason string)
	// finish ends an AT command that got no response packet.
	finish(result string)
}

const (
	reasonTooLong  = "it is past the limit of 50,000 bytes of data"
	reasonTooShort = "it is shorter than a header"
)
