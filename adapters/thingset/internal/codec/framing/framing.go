// Package framing finds binary messages in a byte stream, in either of two
// framings: [Escaped] and [Plain]. What a message means is left to package codec.
package framing

import "edgebridge/adapters/thingset/internal/codec"

// Sink takes what a framing finds in a byte stream. The bytes are valid
// only during a call.
type Sink interface {
	// Layout returns the layout of the next response.
	Layout() codec.Layout
	// Message takes a whole message.
	Message(raw []byte, m codec.BinaryMessage)
	// Line takes text that shares the link: a report, a log line or a boot banner.
	Line(raw []byte)
	// Damaged takes skipped input, and whatever could be read of its start.
	Damaged(raw []byte, start codec.BinaryMessage, fault codec.Fault)
}
