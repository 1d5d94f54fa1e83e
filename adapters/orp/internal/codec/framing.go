package codec

// Framing carries packets over a byte stream.
type Framing interface {
	// Feed takes the next bytes from the asset.
	Feed(data []byte)
	// InFrame reports whether a frame has begun and is within the limit.
	InFrame() bool
	// Wrap appends the wire form of a packet to dst.
	Wrap(dst, packet []byte) []byte
}

// Outcome is what became of a packet. In AT mode it decides the command's result line.
type Outcome int

// The outcomes.
const (
	Answered Outcome = iota
	Taken            // it needs no response
	Dropped
)

// Fault is the kind of damage for which input was dropped.
type Fault string

// The faults.
const (
	FaultFraming  Fault = "framing"
	FaultChecksum Fault = "checksum"
	FaultDecode   Fault = "decode"
)

// Receiver takes what a framing finds in the stream.
type Receiver interface {
	// Receive gets at least a header. The slice is valid only during the call.
	Receive(packet []byte) Outcome
	// Drop is told of input that was skipped.
	Drop(fault Fault, reason string)
	// DropBadCRC is Drop for a [FaultChecksum].
	DropBadCRC(bad BadCRC)
	// Finish ends an AT command that got no response packet.
	Finish(result string)
}

const (
	// ReasonTooLong is why a packet with more than [MaxDataBytes] is dropped.
	ReasonTooLong  = "it is past the limit of 50,000 bytes of data"
	reasonTooShort = "it is shorter than a header"
)
