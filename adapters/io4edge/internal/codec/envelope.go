package codec

import (
	"bytes"

	"edgebridge/adapters/io4edge/internal/pb"
)

// Operation is a request to a function block, spelt as its message is in a type URL.
type Operation string

// The operations.
const (
	ConfigurationSet Operation = "ConfigurationSet"
	ConfigurationGet Operation = "ConfigurationGet"
	Describe         Operation = "ConfigurationDescribe"
	ControlSet       Operation = "FunctionControlSet"
	ControlGet       Operation = "FunctionControlGet"
)

func payload(blockType string, op Operation, value []byte) *pb.Payload {
	return &pb.Payload{TypeUrl: "type.googleapis.com/" + blockType + "." + string(op), Value: value}
}

// Command puts an encoded inner message into the operation's envelope.
func (op Operation) Command(blockType string, value []byte) *pb.Command {
	switch p := payload(blockType, op, value); op {
	case ConfigurationSet:
		return &pb.Command{Configuration: &pb.Configuration{Set: p}}
	case ConfigurationGet:
		return &pb.Command{Configuration: &pb.Configuration{Get: p}}
	case Describe:
		return &pb.Command{Configuration: &pb.Configuration{Describe: p}}
	case ControlSet:
		return &pb.Command{FunctionControl: &pb.FunctionControl{Set: p}}
	default:
		return &pb.Command{FunctionControl: &pb.FunctionControl{Get: p}}
	}
}

// Answer returns the inner message of a reply to the operation, or nil if it has none.
func (op Operation) Answer(reply *pb.Response) *pb.Payload {
	switch op {
	case ConfigurationSet:
		return reply.GetConfiguration().GetSet()
	case ConfigurationGet:
		return reply.GetConfiguration().GetGet()
	case Describe:
		return reply.GetConfiguration().GetDescribe()
	case ControlSet:
		return reply.GetFunctionControl().GetSet()
	default:
		return reply.GetFunctionControl().GetGet()
	}
}

// BlockType returns the block type that a type URL names. Devices leave out its prefix.
func BlockType(url []byte) []byte {
	url = url[bytes.LastIndexByte(url, '/')+1:]
	return url[:max(bytes.LastIndexByte(url, '.'), 0)]
}

// StreamOptions wraps a block's own part of a request to start its stream.
func StreamOptions(blockType string, value []byte) *pb.Payload {
	return payload(blockType, "StreamControlStart", value)
}
