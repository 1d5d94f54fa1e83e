package thingset

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"edgebridge/point"
)

// probeRequest gets the root in v0.6, and is refused by every older version. No
// other code is safe before the version is known: 0x02 lists settings in v0.2
// and executes in v0.6.
var probeRequest = []byte{codeGet, majorText}

// binaryLink is what the binary clients of both versions share.
type binaryLink struct {
	*conversation
	escaped bool
	// expected is the layout of the next response.
	expected atomic.Pointer[layout]
	// sentSecret means that an echo could hold a password.
	sentSecret atomic.Bool
	// restarted belongs to the reader.
	restarted error
}

func openBinary(ctx context.Context, host point.Host, tree *tree, options *options) (client, version, error) {
	link := &binaryLink{escaped: options.Framing != framingPlain}
	link.expected.Store(&layout{})
	var err error
	if link.conversation, err = openConversation(ctx, host, tree, link.show); err != nil {
		return nil, 0, err
	}
	host.Go(func(context.Context) error { return link.receive() })
	found, err := link.detect(ctx)
	if err != nil {
		return nil, 0, err
	}
	link.expected.Store(&layout{version: found})
	link.detected.Store(true)
	if found == v02 {
		return newLegacyBinary(link, options.FunctionIDs), found, nil
	}
	return newModernBinary(link), found, nil
}

func (l *binaryLink) detect(ctx context.Context) (version, error) {
	// The first may arrive behind half a request, or be answered amid half a report.
	const tries = 2
	send := func() error { return l.port.Send(l.frame(probeRequest)) }
	for try := range tries {
		m, answered, err := l.exchange.Try(ctx, l.host.Settings().Timeout, send, func(m message) bool { return !m.unreadable })
		if err != nil {
			return 0, err
		} else if !answered {
			continue
		}
		l.outOfStep[""] = try > 0
		switch {
		case m.status == interimProbeRefusal:
			return 0, errors.New("the device speaks v0.3, v0.4 or v0.5, for which only mode: text is supported")
		case m.status.legacy():
			return v02, nil
		default:
			return v06, nil
		}
	}
	return 0, l.silence("options.mode, options.framing")
}

func (l *binaryLink) frame(message []byte) []byte {
	if l.escaped {
		return escape(message)
	}
	return message
}

// prepare frames a request. content says whether success brings a payload.
func (l *binaryLink) prepare(ctx context.Context, r request, content bool) (request, error) {
	// A late answer must still be read in the layout of its own request.
	if err := l.getInStep(ctx, r.to); err != nil {
		return r, notSent(err)
	}
	l.expected.Store(&layout{version: l.layout().version, content: content})
	r.frame = l.frame(r.frame)
	// Without a checksum, only a whole response may confirm a change.
	r.fits = func(m message) bool { return content || !m.unreadable }
	return r, nil
}

func (l *binaryLink) ask(ctx context.Context, r request, content bool) (node, error) {
	r, err := l.prepare(ctx, r, content)
	if err != nil {
		return node{}, err
	}
	return l.roundTrip(ctx, r)
}

// receive reads until the link fails or the device restarts.
func (l *binaryLink) receive() error {
	feed := (&plainFraming{sink: l, timeout: l.host.Settings().Timeout, now: time.Now}).feed
	if l.escaped {
		feed = escapedFraming(l)
	}
	return l.port.Read(func(data []byte) error {
		l.heardBytes.Store(true)
		feed(data)
		return l.restarted
	})
}

func (l *binaryLink) layout() layout { return *l.expected.Load() }

func (l *binaryLink) message(raw []byte, m binaryMessage) {
	l.port.Accept(raw)
	if m.isResponse {
		l.exchange.Offer(m.message)
	} else {
		l.tree.binaryReport(m.endpoint, m.payload)
	}
}

func (l *binaryLink) line(raw []byte) {
	// A response in text answers none of our requests.
	if len(raw) > 0 && raw[0] == ':' {
		l.port.Reject(raw, point.FaultFraming)
	} else if l.restarted == nil {
		l.restarted = l.handleLine(raw)
	}
}

func (l *binaryLink) spoiled(raw []byte, start binaryMessage, fault point.Fault) {
	l.port.Reject(raw, fault)
	if start.unreadable {
		l.exchange.Offer(start.message)
	}
}
