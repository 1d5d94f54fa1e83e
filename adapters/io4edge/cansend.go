package io4edge

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	largestStandardID = 1<<11 - 1
	largestExtendedID = 1<<29 - 1
	maxFrameBytes     = 8
	maxFramesPerSend  = 31
)

// frameArgs have the names of a frame in the stream, so a frame that was heard can be sent.
func frameArgs() []point.Arg {
	return []point.Arg{
		{Name: "can_id", Type: point.TypeInt, Limits: point.Range(0, largestExtendedID)},
		{Name: "data", Type: point.TypeString, Optional: true},
		{Name: "extended", Type: point.TypeBool, Optional: true},
		{Name: "remote", Type: point.TypeBool, Optional: true},
	}
}

// parseHex reads bytes as CAN tools print them: "dead", "DE AD", "de:ad", "0xDE, 0xAD".
func parseHex(text string) (data []byte, err error) {
	for group := range strings.FieldsFuncSeq(strings.ToLower(text), func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,.-", r) }) {
		digits := strings.TrimPrefix(group, "0x")
		if data, err = hex.AppendDecode(data, []byte(digits)); err != nil || digits == "" {
			return nil, fmt.Errorf(`data is written in hex with two digits for each byte, such as "01 ff", not %s`, typed.Shorten(text))
		}
	}
	return data, nil
}

func newFrame(args point.Args) (frame *pb.CanFrame, err error) {
	id, _ := args["can_id"].Uint()
	frame = &pb.CanFrame{MessageId: uint32(id), ExtendedFrameFormat: args["extended"].Bool(), RemoteFrame: args["remote"].Bool()}
	switch frame.Data, err = parseHex(string(args["data"].Bytes())); {
	case err != nil:
		return nil, err
	case id > largestStandardID && !frame.ExtendedFrameFormat:
		return nil, fmt.Errorf(`can_id %#x has more than 11 bits; add "extended":true if it is a 29-bit identifier`, id)
	case len(frame.Data) > maxFrameBytes:
		return nil, fmt.Errorf("data has %d bytes, above a frame's %d", len(frame.Data), maxFrameBytes)
	case frame.RemoteFrame && len(frame.Data) > 0:
		return nil, errors.New("a remote frame carries no data")
	default:
		return frame, nil
	}
}

func parseFrames(list []byte) ([]*pb.CanFrame, error) {
	var items []json.RawMessage
	if json.Unmarshal(list, &items) != nil || len(items) == 0 || len(items) > maxFramesPerSend {
		return nil, fmt.Errorf("expected a list of 1 to %d frames", maxFramesPerSend)
	}
	frames := make([]*pb.CanFrame, len(items))
	for i, item := range items {
		// [291,"11"] could be one frame or two, so only objects will do.
		if item[0] != '{' {
			return nil, fmt.Errorf(`frame %d: expected an object such as {"can_id":291,"data":"01ff"}`, i+1)
		}
		args, err := typed.Args(string(item), frameArgs())
		if err == nil {
			frames[i], err = newFrame(args)
		}
		if err != nil {
			return nil, fmt.Errorf("frame %d: %w", i+1, err)
		}
	}
	return frames, nil
}

func (b *canBus) sendOne(ctx context.Context, args point.Args) (point.Outcome, error) {
	frame, err := newFrame(args)
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	return point.Outcome{}, b.send(ctx, frame)
}

func (b *canBus) sendBatch(ctx context.Context, args point.Args) (point.Outcome, error) {
	frames, err := parseFrames(args["frames"].Bytes())
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	for i, frame := range frames {
		// A batch is no way round the rules for one frame.
		if err := point.RulesOf(b.host).CheckWrite(b.sendAction(), point.Int(int64(frame.MessageId))); err != nil {
			return point.Outcome{}, fmt.Errorf("frame %d: %w", i+1, err)
		}
	}
	return point.Outcome{}, b.send(ctx, frames...)
}

func (b *canBus) sendAction() point.Point { return b.action("send", "send a frame", frameArgs()...) }

func (b *canBus) send(ctx context.Context, frames ...*pb.CanFrame) error {
	err := b.write(ctx, codec.ControlSet, &pb.CanSend{Frame: frames})
	if failure, ok := errors.AsType[*point.Error](err); ok && refused(err) && *failure.DeviceCode == int(pb.Response_UNSPECIFIC_ERROR) {
		return fmt.Errorf("%w; the controller sends only with a bitrate and without listen_only", err)
	}
	return err
}
