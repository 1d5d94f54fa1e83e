package spark

import (
	"bytes"
	"context"
	"errors"
	"math"
	"sync/atomic"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/cbox"
	"edgebridge/point"
)

// attempts is how often a request that may be repeated is sent over a noisy link.
const attempts = 3

// Hex firmware reads the probe as digits, and refuses it.
const (
	hexUnknownCommand = "|3FFF"
	hexAnswerToProbe  = "CAEAAA66" + hexUnknownCommand
)

// errLostToReset is as good as success: hex firmware resets in the middle of its
// answer, and the link may lose all of it.
var errLostToReset = errors.New("the link dropped after the request to reset")

// probe is a protobuf hello, which is harmless to both generations.
func probe() cbox.Request { return cbox.FlatMasks.Encode(1, cbox.OpHello, cbox.Block{}) }

// client sends requests on one connection.
type client struct {
	*receiver
	dialect  cbox.Dialect
	identity cbox.Identity
	lastID   uint16
	// handedOver means that the loss of the link is expected, and must not end the session.
	handedOver atomic.Bool
	// closed is closed when the link has been lost.
	closed chan struct{}
}

// connect dials and learns the dialect from the handshake.
func connect(ctx context.Context, host point.Host, secrets *secrets) (*client, error) {
	port, err := wire.Open(ctx, host, 0, secrets.show)
	if err != nil {
		return nil, err
	}
	c := &client{receiver: newReceiver(host, port, secrets), lastID: probe().ID, closed: make(chan struct{})}
	host.Go(func(context.Context) error {
		defer close(c.closed)
		if err := port.Read(c.feed); !c.handedOver.Load() {
			return err
		}
		return nil
	})
	for range attempts {
		if err = c.greet(ctx); point.CodeOf(err) == "" {
			break
		}
	}
	return c, err
}

func (c *client) greet(ctx context.Context) error {
	request, isHex := probe(), false
	_, err := c.exchange.Ask(ctx, request.Line, func(f frame) bool {
		_, isProtobuf := cbox.FlatMasks.Decode(request, f.line)
		// Leftovers in a serial port's buffer change what hex firmware echoes.
		isHex = bytes.HasSuffix(f.line, []byte(hexUnknownCommand))
		if f.unfinished || !isProtobuf && !isHex {
			return false
		}
		c.port.Accept(f.line)
		return true
	})
	if err == nil && isHex {
		_, err = c.ask(ctx, cbox.OpHello, cbox.Block{})
	}
	if err != nil {
		return err
	}
	handshake := c.handshake.Load()
	if handshake == nil {
		return point.Errorf(point.CodeTimeout, "the device answers, but has sent no handshake")
	}
	dialect := cbox.DialectOf(handshake.ProtocolDate)
	if (dialect == cbox.Hex) != isHex {
		return errors.New("the device does not speak the protocol generation that its handshake names")
	}
	c.identity, c.dialect = handshake.Identity, dialect
	return nil
}

func (c *client) encode(op cbox.Op, block cbox.Block) cbox.Request {
	for {
		c.lastID = c.lastID%(math.MaxUint16-1) + 1
		request := c.dialect.Encode(c.lastID, op, block)
		// Should the device have entered its updater, such a line would start a
		// transfer. In hex the line ends in its CRC, which another id changes.
		if c.dialect != cbox.Hex || !bytes.HasSuffix(request.Line, []byte("F\n")) {
			return request
		}
	}
}

// ask sends a request once. A damaged answer is an error like none at all, with
// the reply's Fault set.
func (c *client) ask(ctx context.Context, op cbox.Op, block cbox.Block) (reply cbox.Reply, err error) {
	request, lateStatus := c.encode(op, block), 0
	resets := c.dialect == cbox.Hex && (op == cbox.OpReboot || op == cbox.OpFactoryReset)
	sent := false
	send := func() error {
		err := c.port.Send(request.Line)
		sent = err == nil
		return err
	}
	_, err = c.exchange.AskWith(ctx, c.host.Settings().Timeout, send, func(f frame) bool {
		if f.unfinished && (!resets || !cbox.CutOff(request, f.line)) {
			return false
		}
		if !f.unfinished {
			decoded, ok := c.dialect.Decode(request, f.line)
			if !ok {
				return false
			}
			reply, lateStatus = decoded, f.lateStatus
		}
		c.count(f, reply)
		return true
	})
	switch {
	case err != nil && point.CodeOf(err) == "" && resets && sent:
		return reply, errLostToReset
	case err != nil:
		return reply, err
	case lateStatus != 0 && !reply.Garbled:
		return cbox.Reply{Status: lateStatus}, c.dialect.Refusal(lateStatus)
	case reply.Status != 0:
		return reply, c.dialect.Refusal(reply.Status)
	case reply.Fault != "":
		return reply, point.Errorf(point.CodeTimeout, "the device's answer arrived damaged")
	default:
		return reply, nil
	}
}

func (c *client) count(f frame, reply cbox.Reply) {
	switch {
	case f.lateStatus != 0:
		c.port.Reject(f.line, point.FaultDecode)
	case reply.Fault != "":
		c.port.Reject(f.line, reply.Fault)
	case reply.AfterJunk:
		c.host.CountFrame(point.Received)
		c.port.Reject(f.line, point.FaultFraming)
	default:
		c.port.Accept(f.line)
	}
}

// read is ask for a request that changes nothing, so it is repeated at once if
// it or its answer was damaged.
func (c *client) read(ctx context.Context, op cbox.Op, block cbox.Block) (reply cbox.Reply, err error) {
	for range attempts {
		if reply, err = c.ask(ctx, op, block); reply.Fault == "" {
			break
		}
	}
	return reply, err
}

// write repeats a write that reached the device damaged: hex firmware applies
// such data to the running block although it reports the bad CRC.
func (c *client) write(ctx context.Context, block cbox.Block) (reply cbox.Reply, err error) {
	for range attempts {
		if reply, err = c.ask(ctx, cbox.OpWrite, block); !reply.Garbled {
			return reply, err
		}
	}
	return reply, point.Errorf(point.CodeTimeout,
		"the write was damaged on the link %d times, and the running block may hold damaged settings; check them, or reboot the device to load the stored ones", attempts)
}
