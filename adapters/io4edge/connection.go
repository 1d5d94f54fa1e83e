package io4edge

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// timeoutsUntilReconnect in a row make a connection count as dead.
const timeoutsUntilReconnect = 3

// connection is one TCP connection to a block. It tells replies from stream messages.
type connection struct {
	*block
	host     point.Host
	port     *wire.Port
	exchange *wire.Exchange[*pb.Response]
	// alive ends, through fail, when the connection is given up.
	alive   context.Context
	fail    context.CancelCauseFunc
	workers sync.WaitGroup

	requests, timeouts atomic.Uint32
	stream             atomic.Pointer[stream]
	streaming          atomic.Bool
	// unconfigured means that read-only access has kept the configured settings from the block.
	unconfigured atomic.Bool
	// overruled are the outputs whose options a rule has kept from it. Only opening changes it.
	overruled channelList
	// typeConfirmed is closed once the port has named the configured type in a URL.
	typeConfirmed chan struct{}
	confirmType   sync.Once
	// message belongs to the reader.
	message codec.Bucket
}

func connect(ctx context.Context, host point.Host, b *block) (*connection, error) {
	port, err := wire.Open(ctx, host, b.Port, func(_ point.Direction, frame []byte) string { return b.Name + ": " + wire.ShowHex(frame) })
	if err != nil {
		return nil, err
	}
	c := &connection{block: b, host: host, port: port, exchange: wire.NewExchange[*pb.Response](port), typeConfirmed: make(chan struct{})}
	c.alive, c.fail = context.WithCancelCause(ctx)
	c.run(func(context.Context) error { return readFrames(port, c.dispatch) })
	return c, nil
}

// run starts work whose error ends this connection, but not the session.
func (c *connection) run(work func(ctx context.Context) error) {
	c.workers.Add(1)
	c.host.Go(func(context.Context) error {
		defer c.workers.Done()
		if err := work(c.alive); err != nil {
			c.fail(err)
		}
		return nil
	})
}

func (c *connection) close(cause error) {
	c.fail(cause)
	c.port.Close()
	c.workers.Wait()
}

func (c *connection) dispatch(response []byte) error {
	isStream, err := c.message.Decode(response)
	if err != nil {
		return err
	}
	if isStream {
		if err := c.checkType(c.message.TypeURL); err != nil {
			return err
		}
		s := c.stream.Load()
		if s == nil {
			return codec.InputError{Cause: "the device sent a stream that was not asked for"}
		}
		return s.receive(c.host, &c.message)
	}
	reply := new(pb.Response)
	if proto.Unmarshal(response, reply) != nil {
		return codec.Undecodable("a message")
	}
	c.exchange.Offer(reply) // a reply that nobody awaits is late, and was counted as a timeout
	return nil
}

func (c *connection) checkType(url []byte) error {
	switch found := codec.BlockType(url); {
	case len(url) == 0:
	case string(found) != c.Type:
		return c.wrongType(string(found))
	default:
		c.confirmType.Do(func() { close(c.typeConfirmed) })
	}
	return nil
}

func (c *connection) wrongType(found string) error {
	return fmt.Errorf("port %d holds a block of the type %s, not %s; correct the block's type or port", c.Port, typed.Shorten(found), c.Type)
}

// withLabel frames a command, and returns how to know its reply.
func (c *connection) withLabel(command *pb.Command) (send func() error, match func(*pb.Response) bool) {
	label := strconv.FormatUint(uint64(c.requests.Add(1)-1), 10)
	command.Context = &pb.Context{Value: label}
	send = func() error {
		encoded, err := proto.Marshal(command)
		if err == nil {
			err = c.port.Send(codec.Frame(encoded))
		}
		if err != nil {
			c.fail(err) // half a frame may have gone out
		}
		return err
	}
	return send, func(reply *pb.Response) bool { return reply.GetContext().GetValue() == label }
}

// ask sends a command once. A status other than OK is an error.
func (c *connection) ask(ctx context.Context, command *pb.Command) (*pb.Response, error) {
	send, match := c.withLabel(command)
	reply, err := c.exchange.AskWith(ctx, c.host.Settings().Timeout, send, match)
	switch {
	case point.CodeOf(err) == point.CodeTimeout:
		if c.timeouts.Add(1) >= timeoutsUntilReconnect {
			c.fail(fmt.Errorf("the block has stopped answering: %d requests in a row timed out", timeoutsUntilReconnect))
		}
		return nil, err
	case err != nil && c.alive.Err() != nil:
		return nil, context.Cause(c.alive)
	case err != nil:
		return nil, err
	}
	c.timeouts.Store(0)
	return reply, blockRefusal(reply)
}

func blockRefusal(reply *pb.Response) error {
	code := point.CodeRejected
	switch reply.Status {
	case pb.Response_OK:
		return nil
	case pb.Response_UNKNOWN_COMMAND, pb.Response_NOT_IMPLEMENTED:
		code = point.CodeUnsupported
	case pb.Response_TEMPORARILY_UNAVAILABLE:
		code = point.CodeBusy
	}
	message := "the block answered " + reply.Status.String()
	if text := reply.GetError().GetError(); len(text) > 0 {
		message += ": " + wire.ShowText(strings.TrimSpace(string(text)))
	}
	return point.Errorf(code, "%s", message).WithDeviceCode(int(reply.Status))
}

// refused reports whether err is the device's answer, as against its silence or a lost link.
func refused(err error) bool {
	failure, ok := errors.AsType[*point.Error](err)
	return ok && failure.DeviceCode != nil
}

// askBytes runs an operation with an encoded inner message.
func (c *connection) askBytes(ctx context.Context, op codec.Operation, request []byte) (*pb.Payload, error) {
	reply, err := c.ask(ctx, op.Command(c.Type, request))
	if err != nil {
		return nil, err
	}
	answer := op.Answer(reply)
	if err := c.checkType([]byte(answer.GetTypeUrl())); err != nil {
		c.fail(err)
		return nil, err
	}
	return answer, nil
}

// write runs an operation whose reply says no more than its status.
func (c *connection) write(ctx context.Context, op codec.Operation, request proto.Message) error {
	encoded, err := proto.Marshal(request)
	if err == nil {
		_, err = c.askBytes(ctx, op, encoded)
	}
	return err
}

// read runs an operation and decodes its reply. A nil request is an empty one.
func (c *connection) read(ctx context.Context, op codec.Operation, request, reply proto.Message) error {
	encoded, err := proto.Marshal(request)
	if err != nil {
		return err
	}
	answer, err := c.askBytes(ctx, op, encoded)
	// Refuse a missing message, which would otherwise decode as all zeros.
	if err == nil && (answer == nil || proto.Unmarshal(answer.Value, reply) != nil) {
		return c.failUndecodable(codec.Undecodable("an answer to " + string(op)))
	}
	return err
}

// failUndecodable counts an answer that makes no sense, and gives up the connection.
func (c *connection) failUndecodable(err error) error {
	c.host.CountFault(point.FaultDecode)
	c.fail(err)
	return err
}
