package simulator

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
)

type status = pb.Response_Status

const (
	ok      = pb.Response_OK
	invalid = pb.Response_INVALID_PARAMETER
)

// handler answers one kind of request. A nil reply is an empty one.
type handler func(request []byte) (proto.Message, status)

// source returns a stream's next sample up to the given time, or nil and when
// one is next worth asking for. It may reuse the message.
type source func(now uint64) (sample proto.Message, next uint64)

// function is one block. Everything runs under the device's lock. What it lacks is nil.
type function struct {
	setConfig, getConfig, describe, set, get handler
	stream                                   func(options []byte) source
	// wake, if set, is closed and replaced when a request has made samples.
	wake *chan struct{}
}

// taking decodes a handler's request.
func taking[M proto.Message](handle func(request M) (proto.Message, status)) handler {
	return func(encoded []byte) (proto.Message, status) {
		var request M
		request = request.ProtoReflect().New().Interface().(M)
		if proto.Unmarshal(encoded, request) != nil {
			return nil, invalid
		}
		return handle(request)
	}
}

// giving answers with a message as it is at the time.
func giving(reply proto.Message) handler {
	return func([]byte) (proto.Message, status) { return reply, ok }
}

// client is one connection to a block.
type client struct {
	*Device
	function
	blockType string
	conn      io.ReadWriteCloser
	sending   sync.Mutex
	// stopStream is nil while there is no stream.
	stopStream func()
}

func (d *Device) serveBlock(ctx context.Context, conn io.ReadWriteCloser, name string) {
	defer d.closeAtRestart(conn)()
	d.mu.Lock()
	c := &client{Device: d, function: d.blocks[name], blockType: kinds()[name].blockType, conn: conn}
	d.mu.Unlock()
	for from := bufio.NewReader(conn); ; {
		var command pb.Command
		if receive(from, &command) != nil {
			break
		}
		reply := &pb.Response{Context: command.Context}
		if reply.Status = c.answer(ctx, &command, reply); reply.Status != ok {
			reply.Configuration, reply.FunctionControl = nil, nil
		}
		if c.send(reply) != nil {
			break
		}
	}
	if conn.Close(); c.stopStream != nil {
		c.stopStream()
	}
}

func (c *client) send(message *pb.Response) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	return send(c.conn, message)
}

func (c *client) answer(ctx context.Context, command *pb.Command, reply *pb.Response) (result status) {
	if control := command.StreamControl; control != nil {
		reply.StreamControl = &pb.Empty{}
		return c.controlStream(ctx, control.Start)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	configuration, control := &pb.Configuration{}, &pb.FunctionControl{}
	switch {
	case command.Configuration.GetSet() != nil:
		configuration.Set, result = c.handle(c.setConfig, command.Configuration.Set, "ConfigurationSet")
	case command.Configuration.GetGet() != nil:
		configuration.Get, result = c.handle(c.getConfig, command.Configuration.Get, "ConfigurationGet")
	case command.Configuration.GetDescribe() != nil:
		configuration.Describe, result = c.handle(c.describe, command.Configuration.Describe, "ConfigurationDescribe")
	case command.FunctionControl.GetSet() != nil:
		control.Set, result = c.handle(c.set, command.FunctionControl.Set, "FunctionControlSet")
	case command.FunctionControl.GetGet() != nil:
		control.Get, result = c.handle(c.get, command.FunctionControl.Get, "FunctionControlGet")
	default:
		return pb.Response_UNKNOWN_COMMAND
	}
	if command.Configuration != nil {
		reply.Configuration = configuration
	} else {
		reply.FunctionControl = control
	}
	return result
}

func (c *client) isMeant(request *pb.Payload, name string) bool {
	return c.ignoresTypeURLs || strings.TrimPrefix(request.GetTypeUrl(), "type.googleapis.com/") == c.blockType+"."+name
}

func (c *client) handle(run handler, request *pb.Payload, name string) (*pb.Payload, status) {
	switch {
	case run == nil:
		return nil, pb.Response_NOT_IMPLEMENTED
	case !c.isMeant(request, name):
		return nil, invalid
	case c.habits.BlockRefuses != nil && c.habits.BlockRefuses(c.blockType+"."+name, request.Value):
		return nil, pb.Response_HW_FAULT
	}
	reply, result := run(request.Value)
	if result == ok && strings.HasSuffix(name, "Set") {
		if c.changes++; c.habits.RefusesButApplies {
			result = pb.Response_HW_FAULT
		}
	}
	encoded, _ := proto.Marshal(reply) // no reply holds a string
	return &pb.Payload{TypeUrl: c.blockType + "." + name + "Response", Value: encoded}, result
}

func (c *client) controlStream(ctx context.Context, start *pb.StreamStart) status {
	switch {
	case c.stream == nil:
		return pb.Response_NOT_IMPLEMENTED
	case start == nil && c.stopStream == nil:
		return pb.Response_STREAM_ALREADY_STOPPED
	case start == nil:
		c.stopStream()
		c.stopStream = nil
		return ok
	case c.stopStream != nil:
		return pb.Response_STREAM_ALREADY_STARTED
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.isMeant(start.Options, "StreamControlStart") || start.BucketSamples == 0 || start.KeepaliveInterval < 100 || start.BufferedSamples < start.BucketSamples {
		return invalid
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	samples := c.stream(start.Options.GetValue())
	running.Go(func() { c.runStream(ctx, start, samples) })
	c.stopStream = func() {
		cancel()
		running.Wait()
	}
	return ok
}

// runStream falls behind a slow reader and catches up, where a real device would
// overwrite its buffer. So any loss that a test sees is the bridge's.
func (c *client) runStream(ctx context.Context, start *pb.StreamStart, samples source) {
	url := c.blockType + cmp.Or(map[string]string{"mvbSniffer": ".TelegramCollection"}[c.blockType], ".StreamData")
	keepAlive, shortestSleep := time.Duration(start.KeepaliveInterval)*time.Millisecond, 50*time.Millisecond
	if start.LowLatencyMode {
		shortestSleep = time.Millisecond
	}
	var content, encoded []byte
	var sequence, count uint32
	for lastSent := time.Now(); ctx.Err() == nil; {
		c.mu.Lock()
		now, next := c.uptime(), uint64(0)
		for count < start.BucketSamples {
			var sample proto.Message
			if sample, next = samples(now); sample == nil {
				break
			}
			encoded, _ = proto.MarshalOptions{}.MarshalAppend(encoded[:0], sample)
			content, count = protowire.AppendBytes(protowire.AppendTag(content, 1, protowire.BytesType), encoded), count+1
		}
		wake, delivered := *cmp.Or(c.wake, new(chan struct{})), c.uptime()
		c.mu.Unlock()
		if count == start.BucketSamples || count > 0 && start.LowLatencyMode || time.Since(lastSent) >= keepAlive {
			if c.send(&pb.Response{Stream: &pb.Bucket{DeliveryTimestampUs: delivered, Sequence: sequence, Samples: &pb.Payload{TypeUrl: url, Value: content}}}) != nil {
				return
			}
			content, count, sequence, lastSent = content[:0], 0, sequence+1, time.Now()
			continue
		}
		untilBucket := time.Duration(next-now) * time.Microsecond
		select {
		case <-time.After(min(max(untilBucket, shortestSleep), keepAlive-time.Since(lastSent))):
		case <-wake:
		case <-ctx.Done():
		}
	}
}

// every returns a source of one sample each period, which is in microseconds and may change.
func (d *Device) every(period func() float64, sample func(at uint64) proto.Message) source {
	due := float64(d.uptime())
	return func(now uint64) (proto.Message, uint64) {
		for at := uint64(due); at <= now; at = uint64(due) {
			due += period()
			if made := sample(at); made != nil {
				return made, 0
			}
		}
		return nil, uint64(due)
	}
}
