package bus

import (
	"bytes"
	"fmt"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/point"
)

// echo is what reads have shown of an adapter that hears its own requests. It matters
// because the reply to function 5 or 6 is a copy of the request.
type echo struct {
	known, present bool
	// missed counts the clean reads in a row that had no echo.
	missed int
}

func (e *echo) learnFrom(read *attempt) {
	const missedUntilAbsent = 8
	switch {
	case read.echoed:
		*e = echo{known: true, present: true}
	case !read.disturbed:
		e.missed++
		e.known, e.present = true, e.present && e.missed < missedUntilAbsent
	}
}

func (b *Bus) receiveRTU() {
	for len(b.input) > 0 {
		used, undecided := b.takeEcho()
		if used == 0 && !undecided {
			used = b.takeFrame()
		}
		if used == 0 {
			return
		}
		b.consume(used)
	}
}

// takeEcho drops one copy of the request. The start of an echo can be a valid reply,
// so it is undecided until the rest has come.
func (b *Bus) takeEcho() (used int, undecided bool) {
	a := b.current
	if a == nil || a.echoed || !bytes.HasPrefix(a.frame, b.input[:min(len(b.input), len(a.frame))]) {
		return 0, false
	}
	if b.echo.known && !b.echo.present {
		isReply := len(b.input) >= codec.RTUHeaderBytes && a.request.MayBegin(b.input[1], b.input[2])
		if isReply {
			return 0, false
		}
	}
	if len(b.input) < len(a.frame) {
		return 0, true
	}
	a.echoed, b.skipping = true, false
	b.echo.learnFrom(a)
	return len(a.frame), false
}

// takeFrame returns how many bytes it has dealt with, which is 0 if it needs more.
func (b *Bus) takeFrame() int {
	if len(b.input) < codec.RTUHeaderBytes {
		return 0
	}
	u, length := b.units[b.input[0]], codec.RTUReplyBytes(b.input)
	// Only an awaited frame is waited for: noise must not hold up the reply behind it.
	awaited := u != nil && u.awaits(b.input[1], b.input[2])
	if awaited && len(b.input) < length {
		return 0
	}
	if length > 0 && length <= len(b.input) {
		if pdu := codec.OpenRTU(b.input[:length]); pdu != nil {
			b.skipping = false
			b.takeReply(u, b.input[:length], pdu)
			return length
		}
	}
	if b.current != nil {
		b.current.disturbed = true
	}
	if awaited {
		b.reject(u.client, length, point.FaultChecksum, "the checksum is wrong; "+adviceGarbled)
	} else if !b.skipping {
		b.reject(b.asker, len(b.input), point.FaultFraming, "the bytes are no reply to the request; "+adviceGarbled)
	}
	b.skipping = true
	return 1
}

func (b *Bus) takeReply(u *unit, frame, pdu []byte) {
	if u == nil {
		b.reject(b.asker, len(frame), point.FaultDecode, fmt.Sprintf("unit %d answers unasked; check unit_id, and that no second client is on the bus", frame[0]))
		return
	}
	answered, isCopy := u.attribute(pdu, b.heardAt)
	a := b.current
	if a == nil || a.client.Unit != frame[0] || !a.request.Fits(pdu) {
		b.reject(u.client, len(frame), point.FaultDecode, adviceLate)
		return
	}
	certain := answered == a.request
	if !certain && !isCopy && !a.isFence && !codec.IsException(pdu) {
		b.reject(u.client, len(frame), point.FaultDecode, adviceLate) // the real reply may follow
		return
	}
	if certain && a.request.IsRead() {
		b.echo.learnFrom(a)
	}
	b.answer(frame, pdu, !certain)
}

// discardInput drops the start of a frame that never ended.
func (b *Bus) discardInput() {
	if len(b.input) > 0 && !b.skipping {
		b.reject(b.asker, len(b.input), point.FaultFraming, "a frame is cut short; "+adviceGarbled)
	}
	b.input, b.skipping = b.input[:0], false
}
