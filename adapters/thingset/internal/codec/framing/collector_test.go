package framing

import (
	"strings"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
)

// collector is a Sink that writes down what it gets.
type collector struct {
	expected codec.Layout
	found    []string
}

func (c *collector) Layout() codec.Layout { return c.expected }

func (c *collector) Line(raw []byte) { c.found = append(c.found, "line "+string(raw)) }

func (c *collector) Damaged(_ []byte, _ codec.BinaryMessage, fault codec.Fault) {
	c.found = append(c.found, string(fault))
}

func (c *collector) Message(_ []byte, m codec.BinaryMessage) {
	parts := []string{"report"}
	if m.IsResponse {
		parts = []string{m.Status.String() + m.Path}
	}
	for _, item := range []codec.Value{m.Endpoint, m.Payload} {
		if item.Kind != codec.KindAbsent {
			parts = append(parts, string(item.AppendJSON(nil)))
		}
	}
	c.found = append(c.found, strings.Join(parts, " "))
}

func (c *collector) String() string { return strings.Join(c.found, " | ") }

// plain returns plain framing on a clock that moves only when the test moves it.
func (c *collector) plain() (feed func([]byte), clock *time.Time) {
	clock = new(time.Unix(1, 0))
	return NewPlain(c, time.Second, func() time.Time { return *clock }).Feed, clock
}

// escapedFraming splits a stream into lines for [Escaped], as the driver does.
func escapedFraming(sink Sink) func(data []byte) {
	escaped := NewEscaped(sink)
	lines := &wire.Lines{Max: MaxEscapedBytes, Line: escaped.Line, TooLong: escaped.TooLong}
	return func(data []byte) { _ = lines.Feed(data) }
}
