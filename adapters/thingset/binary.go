package thingset

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/framing"
	"edgebridge/point"
)

// binaryLink is what the binary clients of both versions share. It is the
// [framing.Sink] of its connection.
type binaryLink struct {
	*connection
	escaped bool
	// expected is the layout of the next response.
	expected atomic.Pointer[codec.Layout]
	// sentSecret means that an echo could hold a password.
	sentSecret atomic.Bool
	// restarted is set once a boot banner has come. Only the reader's goroutine uses it.
	restarted error
}

func openBinary(ctx context.Context, host point.Host, tree *tree, options *options) (client, codec.Version, error) {
	link := &binaryLink{escaped: options.Framing != framingPlain}
	link.expected.Store(&codec.Layout{})
	var err error
	if link.connection, err = openConnection(ctx, host, tree, link.show); err != nil {
		return nil, 0, err
	}
	host.Go(func(context.Context) error { return link.receive() })
	found, err := link.detect(ctx)
	if err != nil {
		return nil, 0, err
	}
	link.expected.Store(&codec.Layout{Version: found})
	link.detected.Store(true)
	if found == codec.V02 {
		return newLegacyBinary(link, options.FunctionIDs), found, nil
	}
	return newModernBinary(link), found, nil
}

func (l *binaryLink) detect(ctx context.Context) (codec.Version, error) {
	// The first may arrive behind half a request, or be answered amid half a report.
	const tries = 2
	send := func() error { return l.port.Send(l.frame(codec.Probe())) }
	for try := range tries {
		m, answered, err := l.exchange.Try(ctx, l.host.Settings().Timeout, send, func(m codec.Message) bool { return !m.Unreadable })
		if err != nil {
			return 0, err
		} else if !answered {
			continue
		}
		l.outOfSync[""] = try > 0
		switch {
		case m.Status == codec.StatusOtherBinaryMode:
			return 0, errors.New("the device speaks v0.3, v0.4 or v0.5, for which only mode: text is supported")
		case m.Status.Legacy():
			return codec.V02, nil
		default:
			return codec.V06, nil
		}
	}
	return 0, l.noAnswerError("options.mode, options.framing")
}

func (l *binaryLink) frame(message []byte) []byte {
	if l.escaped {
		return framing.Escape(message)
	}
	return message
}

// encodeRequest reports a request that is too long as a fault in the command's value.
func encodeRequest(code byte, items ...codec.Value) ([]byte, error) {
	encoded, err := codec.EncodeRequest(code, items...)
	return encoded, wire.Invalid(err)
}

// prepare frames a request. content says whether success brings a payload.
func (l *binaryLink) prepare(ctx context.Context, r request, content bool) (request, error) {
	// A late answer must still be read in the layout of its own request.
	if err := l.resync(ctx, r.to); err != nil {
		return r, notSent(err)
	}
	l.expected.Store(&codec.Layout{Version: l.Layout().Version, Content: content})
	r.frame = l.frame(r.frame)
	// Without a checksum, only a whole response may confirm a change.
	r.fits = func(m codec.Message) bool { return content || !m.Unreadable }
	return r, nil
}

func (l *binaryLink) ask(ctx context.Context, r request, content bool) (codec.Value, error) {
	r, err := l.prepare(ctx, r, content)
	if err != nil {
		return codec.Value{}, err
	}
	return l.roundTrip(ctx, r)
}

// receive reads until the link fails or the device restarts.
func (l *binaryLink) receive() error {
	feed := framing.NewPlain(l, l.host.Settings().Timeout, time.Now).Feed
	if l.escaped {
		feed = escapedFraming(l)
	}
	return l.port.Read(func(data []byte) error {
		l.heardBytes.Store(true)
		feed(data)
		return l.restarted
	})
}

// escapedFraming returns the function that takes the bytes of an escaped stream.
func escapedFraming(sink framing.Sink) func(data []byte) {
	escaped := framing.NewEscaped(sink)
	lines := &wire.Lines{Max: framing.MaxEscapedBytes, Line: escaped.Line, TooLong: escaped.TooLong}
	return func(data []byte) { _ = lines.Feed(data) }
}

func (l *binaryLink) Layout() codec.Layout { return *l.expected.Load() }

func (l *binaryLink) Message(raw []byte, m codec.BinaryMessage) {
	l.port.Accept(raw)
	if m.IsResponse {
		l.exchange.Offer(m.Message)
	} else {
		l.tree.binaryReport(m.Endpoint, m.Payload)
	}
}

func (l *binaryLink) Line(raw []byte) {
	// A response in text answers none of our requests.
	if len(raw) > 0 && raw[0] == ':' {
		l.port.RejectBecause(raw, point.FaultFraming, "the device answers in text, so leave out mode: binary")
	} else if l.restarted == nil {
		l.restarted = l.handleLine(raw, func(codec.Message) bool { return false })
	}
}

func (l *binaryLink) Damaged(raw []byte, start codec.BinaryMessage, fault codec.Fault) {
	l.port.Reject(raw, point.Fault(fault))
	if start.Unreadable {
		l.exchange.Offer(start.Message)
	}
}
