// Package codec turns io4edge messages into bytes and back. It does no I/O and
// knows nothing of points.
//
// Every message travels in a [Frame], and a [Splitter] finds the frames in a byte
// stream. The core's frames hold its commands and replies as they are. Those of a
// function block hold an envelope, which an [Operation] builds and opens, or a
// [Bucket] of stream samples. Package pb has the messages, and package fwpkg reads
// firmware files.
package codec

// InputError is why a connection must be given up. Frames have no checksum and
// the magic is not escaped, so only a new connection finds the next frame.
type InputError struct {
	// Framing means that a frame's header is wrong. Otherwise its payload is.
	Framing bool
	Cause   string
}

func (e InputError) Error() string { return e.Cause }

// Undecodable returns the error for something, such as "a message", that is not valid protobuf.
func Undecodable(what string) error {
	return InputError{Cause: "the device sent " + what + " that is not valid protobuf"}
}
