package bus

import (
	"errors"
	"fmt"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/point"
)

var errOutOfStep = errors.New("the connection was closed, because it carried bytes that are no Modbus TCP frame")

func (b *Bus) receiveTCP() error {
	// Nothing is taken unless all that has come is in step. Without a checksum, what
	// follows a frame is the only sign that it was cut or too long.
	whole := 0
	for {
		_, length, err := codec.CutTCP(b.input[whole:])
		if err != nil {
			b.reject(b.asker, len(b.input), point.FaultFraming, "the bytes are not Modbus TCP; for a transparent serial server set framing: rtu")
			b.input = nil
			return errOutOfStep
		} else if length == 0 {
			break
		}
		whole += length
	}
	for rest := b.input[:whole]; len(rest) > 0; {
		frame, length, _ := codec.CutTCP(rest)
		b.takeTCP(frame, rest[:length])
		rest = rest[length:]
	}
	b.consume(whole)
	return nil
}

func (b *Bus) takeTCP(frame codec.TCPFrame, raw []byte) {
	switch a := b.current; {
	case a == nil || frame.ID != a.id:
		blamed := b.asker
		if u := b.units[frame.Unit]; u != nil {
			blamed = u.client
		}
		b.reject(blamed, len(raw), point.FaultDecode, adviceLate)
	case frame.Unit != a.client.Unit:
		b.reject(a.client, len(raw), point.FaultDecode, fmt.Sprintf("unit %d answers for unit %d; check unit_id", frame.Unit, a.client.Unit))
	case !a.request.Fits(frame.PDU):
		b.reject(a.client, len(raw), point.FaultDecode, "a reply has another function or length than its request")
	default:
		b.answer(raw, frame.PDU, false)
	}
}
