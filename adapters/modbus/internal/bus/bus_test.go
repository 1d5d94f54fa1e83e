package bus

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/point"
)

type quietHost struct{ point.Host }

func (quietHost) CountFault(point.Fault) {}
func (quietHost) Tracing() bool          { return false }

var read = codec.Read(codec.Span{Table: codec.Holding, Count: 2})

// replyTo feeds a stream in pieces to a bus that has just sent read to unit 1.
func replyTo(rtu bool, stream []byte, piece int) (b *Bus, reply []byte) {
	b = New(rtu)
	c := &Client{Options: Options{Unit: 1, RTU: rtu}, host: quietHost{}, bus: b, unit: new(unit), timeout: time.Hour}
	b.units[1], c.unit.client = c.unit, c
	a := &attempt{client: c, request: read}
	c.begin(a)
	for part := range slices.Chunk(stream, piece) {
		if b.Receive(part) != nil {
			break
		}
	}
	return b, a.reply
}

func TestAReplyIsFoundBehindNoiseAndAnEcho(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pdu := append([]byte{3, 4}, rapid.SliceOfN(rapid.Byte(), 4, 4).Draw(t, "data")...)
		stream := rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "noise")
		if rapid.Bool().Draw(t, "echo") {
			stream = append(stream, codec.RTU(1, read.PDU())...)
		}
		if _, reply := replyTo(true, append(stream, codec.RTU(1, pdu)...), rapid.IntRange(1, 64).Draw(t, "piece")); !bytes.Equal(reply, pdu) {
			t.Fatalf("the reply is % X", reply)
		}
	})
}

func FuzzReceive(f *testing.F) {
	f.Add(true, codec.RTU(1, []byte{3, 4, 1, 2, 3, 4}), byte(2))
	f.Add(false, codec.TCPFrame{ID: 1, Unit: 1, PDU: []byte{0x83, 2}}.Bytes(), byte(9))
	f.Fuzz(func(t *testing.T, rtu bool, stream []byte, piece byte) {
		b, reply := replyTo(rtu, stream, 1+int(piece))
		frame := codec.RTU(1, reply)
		if !rtu {
			frame = codec.TCPFrame{ID: 1, Unit: 1, PDU: reply}.Bytes()
		}
		if reply != nil && (!read.Fits(reply) || !bytes.Contains(stream, frame)) {
			t.Errorf("% X was taken for a reply", reply)
		}
		if len(b.input) > 260 {
			t.Errorf("%d bytes are kept", len(b.input))
		}
	})
}

type tracingHost struct {
	point.Host
	lines []string
}

func (*tracingHost) Tracing() bool { return true }
func (h *tracingHost) Trace(_ point.Direction, text string, _ point.Fault) {
	h.lines = append(h.lines, text)
}

func TestTheReplyToAHiddenWriteIsHiddenToo(t *testing.T) {
	host := new(tracingHost)
	c := &Client{Options: Options{Hidden: func(codec.Span) bool { return true }}, host: host}
	write := codec.Write(codec.WriteRegister, 0, []uint16{0xABCD})
	c.trace(point.Sent, write, codec.RTU(1, write.PDU()))
	c.trace(point.Received, write, codec.RTU(1, write.PDU()))
	if len(host.lines) != 2 || host.lines[1] != host.lines[0] || strings.Contains(strings.ToUpper(host.lines[0]), "AB") {
		t.Errorf("the trace is %q", host.lines)
	}
}
