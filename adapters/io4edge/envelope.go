package io4edge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// action is a request to a block, spelt as its message is in a type URL.
type action string

const (
	configurationSet action = "ConfigurationSet"
	configurationGet action = "ConfigurationGet"
	describe         action = "ConfigurationDescribe"
	controlSet       action = "FunctionControlSet"
	controlGet       action = "FunctionControlGet"
	streamStart      action = "StreamControlStart"
)

// timeoutsUntilReconnect in a row make a connection count as dead.
const timeoutsUntilReconnect = 3

func payload(blockType string, a action, value []byte) *pb.Payload {
	return &pb.Payload{TypeUrl: "type.googleapis.com/" + blockType + "." + string(a), Value: value}
}

func (a action) command(blockType string, value []byte) *pb.Command {
	switch p := payload(blockType, a, value); a {
	case configurationSet:
		return &pb.Command{Configuration: &pb.Configuration{Set: p}}
	case configurationGet:
		return &pb.Command{Configuration: &pb.Configuration{Get: p}}
	case describe:
		return &pb.Command{Configuration: &pb.Configuration{Describe: p}}
	case controlSet:
		return &pb.Command{FunctionControl: &pb.FunctionControl{Set: p}}
	default:
		return &pb.Command{FunctionControl: &pb.FunctionControl{Get: p}}
	}
}

func (a action) answer(reply *pb.Response) *pb.Payload {
	switch a {
	case configurationSet:
		return reply.GetConfiguration().GetSet()
	case configurationGet:
		return reply.GetConfiguration().GetGet()
	case describe:
		return reply.GetConfiguration().GetDescribe()
	case controlSet:
		return reply.GetFunctionControl().GetSet()
	default:
		return reply.GetFunctionControl().GetGet()
	}
}

// typeIn returns the block type that a type URL names. Devices leave out its prefix.
func typeIn(url []byte) []byte {
	url = url[bytes.LastIndexByte(url, '/')+1:]
	return url[:max(bytes.LastIndexByte(url, '.'), 0)]
}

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
	// typeShown is closed once the port has named the configured type in a URL.
	typeShown chan struct{}
	showType  sync.Once
	// These belong to the reader.
	message bucket
	damaged bool
}

func connect(ctx context.Context, host point.Host, b *block) (*connection, error) {
	port, err := wire.Open(ctx, host, b.Port, func(_ point.Direction, frame []byte) string { return b.Name + ": " + wire.ShowHex(frame) })
	if err != nil {
		return nil, err
	}
	c := &connection{block: b, host: host, port: port, exchange: wire.NewExchange[*pb.Response](port), typeShown: make(chan struct{})}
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
	if isStream := c.message.decode(fields{rest: response, damaged: &c.damaged}); isStream && !c.damaged {
		if err := c.checkType(c.message.typeURL); err != nil {
			return err
		}
		s := c.stream.Load()
		if s == nil {
			return badInput{point.FaultDecode, "the device sent a stream that was not asked for"}
		}
		return s.receive(c.host, &c.message)
	}
	reply := new(pb.Response)
	if c.damaged || proto.Unmarshal(response, reply) != nil {
		return undecodable("a message")
	}
	c.exchange.Offer(reply) // any other is late, and was counted as a timeout
	return nil
}

func (c *connection) checkType(url []byte) error {
	switch found := typeIn(url); {
	case len(url) == 0:
	case string(found) != c.Type:
		return c.wrongType(string(found))
	default:
		c.showType.Do(func() { close(c.typeShown) })
	}
	return nil
}

func (c *connection) wrongType(found string) error {
	return fmt.Errorf("port %d holds a block of the type %s, not %s; correct the block's type or port", c.Port, typed.Shorten(found), c.Type)
}

// labelled frames a command, and returns how to know its reply.
func (c *connection) labelled(command *pb.Command) (send func() error, match func(*pb.Response) bool) {
	label := strconv.FormatUint(uint64(c.requests.Add(1)-1), 10)
	command.Context = &pb.Context{Value: label}
	send = func() error {
		encoded, err := proto.Marshal(command)
		if err == nil {
			err = c.port.Send(frame(encoded))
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
	send, match := c.labelled(command)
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

// askBytes runs an action with an encoded inner message.
func (c *connection) askBytes(ctx context.Context, a action, request []byte) (*pb.Payload, error) {
	reply, err := c.ask(ctx, a.command(c.Type, request))
	if err != nil {
		return nil, err
	}
	answer := a.answer(reply)
	if err := c.checkType([]byte(answer.GetTypeUrl())); err != nil {
		c.fail(err)
		return nil, err
	}
	return answer, nil
}

// write runs an action whose reply says no more than its status.
func (c *connection) write(ctx context.Context, a action, request proto.Message) error {
	encoded, err := proto.Marshal(request)
	if err == nil {
		_, err = c.askBytes(ctx, a, encoded)
	}
	return err
}

// read runs an action and decodes its reply. A nil request is an empty one.
func (c *connection) read(ctx context.Context, a action, request, reply proto.Message) error {
	encoded, err := proto.Marshal(request)
	if err != nil {
		return err
	}
	answer, err := c.askBytes(ctx, a, encoded)
	// A missing message must not pass for one of zeros.
	if err == nil && (answer == nil || proto.Unmarshal(answer.Value, reply) != nil) {
		return c.distrust(undecodable("an answer to " + string(a)))
	}
	return err
}

// distrust counts an answer that makes no sense, and gives up the connection.
func (c *connection) distrust(err error) error {
	c.host.CountFault(point.FaultDecode)
	c.fail(err)
	return err
}
