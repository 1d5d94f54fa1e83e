package io4edge

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

const (
	// restartTime outlasts the second for which the old firmware still answers.
	restartTime = 3 * time.Second
	// flashTimeout allows for erasing flash.
	flashTimeout = 30 * time.Second
)

var errRestarting = errors.New("the device is restarting")

// coreClient asks the device's core. Replies carry no label, so after a timeout or
// bad input only a new connection is sure to be in step. The blocks go on meanwhile.
type coreClient struct {
	host   point.Host
	driver *driver

	// hardware is nil if the device has no identity.
	hardware atomic.Pointer[pb.Hardware]
	// transfers counts those under way, which outlast a lost connection.
	transfers atomic.Int32

	// asking guards the rest, because blocks that reconnect ask too.
	asking   turn
	port     *wire.Port
	exchange *wire.Exchange[*pb.CoreResponse]
	// abandoned means that the port has been given up, so its closing must not end the session.
	abandoned *atomic.Bool
	failures  int
}

func (c *coreClient) dial(ctx context.Context) error {
	port, err := wire.Open(ctx, c.host, 0, showCore)
	if err != nil {
		return err
	}
	exchange, abandoned := wire.NewExchange[*pb.CoreResponse](port), new(atomic.Bool)
	c.port, c.exchange, c.abandoned = port, exchange, abandoned
	c.host.Go(func(context.Context) error {
		err := readFrames(port, func(payload []byte) error {
			reply := new(pb.CoreResponse)
			if proto.Unmarshal(payload, reply) != nil {
				return codec.Undecodable("a core reply")
			}
			if !exchange.Offer(reply) {
				return codec.InputError{Cause: "the device sent a core reply that was not awaited"}
			}
			return nil
		})
		if _, bad := errors.AsType[codec.InputError](err); abandoned.Swap(true) || bad || c.transfers.Load() > 0 {
			return nil
		}
		return err
	})
	return nil
}

func (c *coreClient) ask(ctx context.Context, command *pb.CoreCommand) (*pb.CoreResponse, error) {
	return c.askWithin(ctx, c.host.Settings().Timeout, command)
}

// askSlow is for commands that write to flash.
func (c *coreClient) askSlow(ctx context.Context, command *pb.CoreCommand) (*pb.CoreResponse, error) {
	return c.askWithin(ctx, c.slowTimeout(), command)
}

func (c *coreClient) slowTimeout() time.Duration { return max(c.host.Settings().Timeout, flashTimeout) }

// beginTransfer returns what ends it.
func (c *coreClient) beginTransfer() (end func()) {
	c.transfers.Add(1)
	return func() { c.transfers.Add(-1) }
}

func (c *coreClient) isAbandoned() bool {
	c.asking.take()
	defer c.asking.release()
	return c.abandoned.Load()
}

func (c *coreClient) abandon() {
	c.abandoned.Store(true)
	c.port.Close()
}

func (c *coreClient) askWithin(ctx context.Context, timeout time.Duration, command *pb.CoreCommand) (*pb.CoreResponse, error) {
	c.asking.take()
	defer c.asking.release()
	if first := c.port == nil; first || c.abandoned.Load() {
		err := c.dial(ctx)
		if err == nil && !first {
			err = c.checkSameDevice(ctx)
		}
		if err != nil {
			return nil, err
		}
	}
	return c.exchangeOnce(ctx, timeout, command)
}

func (c *coreClient) exchangeOnce(ctx context.Context, timeout time.Duration, command *pb.CoreCommand) (*pb.CoreResponse, error) {
	encoded, err := proto.Marshal(command)
	if err != nil {
		return nil, err
	}
	reply, err := c.exchange.AskWith(ctx, timeout, func() error { return c.port.Send(codec.Frame(encoded)) }, func(*pb.CoreResponse) bool { return true })
	if err == nil && codec.LacksAnswer(command.Id, reply) {
		c.host.CountFault(point.FaultDecode)
		err = codec.InputError{Cause: fmt.Sprintf("the device's reply to %s holds no answer", command.Id)}
	}
	if _, bad := errors.AsType[codec.InputError](err); bad || point.CodeOf(err) == point.CodeTimeout {
		c.abandon()
		if c.failures++; c.failures >= timeoutsUntilReconnect {
			return nil, fmt.Errorf("the device has stopped answering: %d requests in a row failed, the last because %s", c.failures, err.Error())
		}
		return nil, point.Errorf(point.CodeTimeout, "%v", err)
	} else if err != nil {
		if c.transfers.Load() > 0 {
			c.abandon()
		}
		return nil, err
	}
	c.failures = 0
	if reply.RestartingNow {
		c.expectRestart()
	}
	return reply, coreRefusal(reply.Status)
}

// expectRestart ends the session, so that no command is sent to a device about to forget it.
func (c *coreClient) expectRestart() {
	c.driver.restartEnds = time.Now().Add(restartTime)
	c.host.Go(func(context.Context) error { return errRestarting })
}

func coreRefusal(status pb.CoreResponse_Status) error {
	code := point.CodeRejected
	switch status {
	case pb.CoreResponse_OK:
		return nil
	case pb.CoreResponse_UNKNOWN_COMMAND:
		code = point.CodeUnsupported
	}
	return point.Errorf(code, "the device answered %s", status).WithDeviceCode(int(status))
}

// showCore describes a frame without its bytes: parameters, partitions and
// firmware can all hold passwords, and a reply does not name its parameter.
func showCore(direction point.Direction, frame []byte) string {
	var command pb.CoreCommand
	var reply pb.CoreResponse
	size, err := codec.FrameSize(frame)
	switch whole := err == nil && size == len(frame); {
	case whole && direction == point.Sent && proto.Unmarshal(frame[codec.HeaderSize:], &command) == nil:
		name := command.GetGetPersistentParameter().GetName()
		if set := command.SetPersistentParameter; set != nil {
			name = set.Name + "=" + point.Masked
		}
		return wire.ShowText(strings.TrimSpace(fmt.Sprintf("core: %s (%d bytes) %s", command.Id, size, name)))
	case whole && direction == point.Received && proto.Unmarshal(frame[codec.HeaderSize:], &reply) == nil:
		return fmt.Sprintf("core: %s (%d bytes)", reply.Status, size)
	default:
		return fmt.Sprintf("core: %d damaged bytes", len(frame))
	}
}
