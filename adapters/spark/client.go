package spark

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/point"
)

// attempts is how often a request that may be repeated is sent over a noisy link.
const attempts = 3

// Hex firmware reads the probe as digits, and refuses it.
const (
	hexUnknownCommand = "|3FFF"
	hexAnswerToProbe  = "CAEAAA66" + hexUnknownCommand
)

// errLostToReset counts as success, because hex firmware resets in the middle of its
// answer, and the link may lose all of it.
var errLostToReset = errors.New("the link dropped after the request to reset")

// probe is a protobuf hello, which is harmless to both generations.
func probe() codec.Request { return codec.FlatMasks.Encode(1, codec.OpHello, codec.Block{}) }

// client sends requests on one connection.
type client struct {
	*receiver
	dialect  codec.Dialect
	identity codec.Identity
	lastID   uint16
	// expectDisconnect means that the loss of the link is expected, and must not end the session.
	expectDisconnect atomic.Bool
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
		if err := port.Read(c.feed); !c.expectDisconnect.Load() {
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
		_, isProtobuf := codec.FlatMasks.Decode(request, f.line)
		// Match only the status, because old bytes in a serial port's buffer change the echo.
		isHex = bytes.HasSuffix(f.line, []byte(hexUnknownCommand))
		if f.unfinished || !isProtobuf && !isHex {
			return false
		}
		c.port.Accept(f.line)
		return true
	})
	if err == nil && isHex {
		_, err = c.ask(ctx, codec.OpHello, codec.Block{})
	}
	if err != nil {
		return err
	}
	handshake := c.handshake.Load()
	if handshake == nil {
		return point.Errorf(point.CodeTimeout, "the device answers, but has sent no handshake")
	}
	dialect := codec.DialectOf(handshake.ProtocolDate)
	if (dialect == codec.Hex) != isHex {
		return errors.New("the device does not speak the protocol generation that its handshake names")
	}
	c.identity, c.dialect = handshake.Identity, dialect
	return nil
}

func (c *client) encode(op codec.Op, block codec.Block) codec.Request {
	for {
		c.lastID = c.lastID%(math.MaxUint16-1) + 1
		request := c.dialect.Encode(c.lastID, op, block)
		// Skip an id whose hex line ends in F, because that would start a transfer if
		// the device were in its updater. The line ends in its CRC, which the id changes.
		if c.dialect != codec.Hex || !bytes.HasSuffix(request.Line, []byte("F\n")) {
			return request
		}
	}
}

// ask sends a request once. A damaged answer gives a timeout error, as no answer
// does, with the reply's Fault set.
func (c *client) ask(ctx context.Context, op codec.Op, block codec.Block) (reply codec.Reply, err error) {
	request, lateStatus := c.encode(op, block), 0
	resets := c.dialect == codec.Hex && (op == codec.OpReboot || op == codec.OpFactoryReset)
	sent := false
	send := func() error {
		err := c.port.Send(request.Line)
		sent = err == nil
		return err
	}
	_, err = c.exchange.AskWith(ctx, c.host.Settings().Timeout, send, func(f frame) bool {
		if f.unfinished && (!resets || !codec.CutOff(request, f.line)) {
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
		return codec.Reply{Status: lateStatus}, c.refusal(lateStatus)
	case reply.Status != 0:
		return reply, c.refusal(reply.Status)
	case reply.Fault != "":
		return reply, point.Errorf(point.CodeTimeout, "the device's answer arrived damaged")
	default:
		return reply, nil
	}
}

// refusal returns the error for a status other than 0.
func (c *client) refusal(status int) error {
	return point.Errorf(point.CodeRejected, "the device answered with status %d: %s", status, c.dialect.StatusText(status)).WithDeviceCode(status)
}

// linkFaults says under which name each kind of damage is counted.
var linkFaults = map[codec.Fault]point.Fault{
	codec.FaultFraming: point.FaultFraming, codec.FaultChecksum: point.FaultChecksum, codec.FaultDecode: point.FaultDecode,
}

func (c *client) count(f frame, reply codec.Reply) {
	switch {
	case f.lateStatus != 0:
		c.port.Reject(f.line, point.FaultDecode)
	case reply.Fault != "":
		c.port.RejectBecause(f.line, linkFaults[reply.Fault], c.explainDamage(f.line, reply))
	case reply.AfterJunk:
		c.host.CountFrame(point.Received)
		c.port.Reject(f.line, point.FaultFraming)
	default:
		c.port.Accept(f.line)
	}
}

func (c *client) explainDamage(line []byte, reply codec.Reply) string {
	const advice = "; the line is probably noisy, so check the cable, and on a serial server its baud rate"
	if received, expected, found := codec.WrongCRC(line); found && c.dialect == codec.Hex {
		return fmt.Sprintf("an answer's CRC is %02X where %02X is expected", received, expected) + advice
	} else if reply.Garbled {
		return "requests reach the device damaged" + advice
	}
	return "an answer cannot be decoded" + advice
}

// read is ask for a request that changes nothing, so it is repeated at once if
// it or its answer was damaged.
func (c *client) read(ctx context.Context, op codec.Op, block codec.Block) (reply codec.Reply, err error) {
	for range attempts {
		if reply, err = c.ask(ctx, op, block); reply.Fault == "" {
			break
		}
	}
	return reply, err
}

// write repeats a write that reached the device damaged: hex firmware applies
// such data to the running block although it reports the bad CRC.
func (c *client) write(ctx context.Context, block codec.Block) (reply codec.Reply, err error) {
	for range attempts {
		if reply, err = c.ask(ctx, codec.OpWrite, block); !reply.Garbled {
			return reply, err
		}
	}
	return reply, point.Errorf(point.CodeTimeout,
		"the write was damaged on the link %d times, and the running block may hold damaged settings; check them, or reboot the device to load the stored ones", attempts)
}
