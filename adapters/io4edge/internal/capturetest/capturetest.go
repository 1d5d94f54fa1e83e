// Package capturetest describes testdata/captures.jsonl, for the tests of the driver and the codec.
package capturetest

import (
	"encoding/hex"
	"encoding/json"
	"strings"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
)

// Capture is one frame.
type Capture struct {
	Case, Block, From, Hex string
	Means                  json.RawMessage
}

// Bytes returns the frame, with its header.
func (c Capture) Bytes() []byte {
	raw, _ := hex.DecodeString(c.Hex)
	return raw
}

// Outer returns an empty message of the type of the frame's payload.
func (c Capture) Outer() proto.Message {
	return map[[2]bool]proto.Message{
		{true, true}: &pb.CoreCommand{}, {true, false}: &pb.CoreResponse{}, {false, true}: &pb.Command{}, {false, false}: &pb.Response{},
	}[[2]bool{c.Block == "core", c.From == "bridge"}]
}

// InnerMessage returns our message for a type URL; for a bucket, that of one sample.
func InnerMessage(url string) proto.Message {
	blockType, name, _ := strings.Cut(url[strings.LastIndex(url, "/")+1:], ".")
	const config, description, set, get, got, start, data = "ConfigurationSet", "ConfigurationDescribeResponse", "FunctionControlSet", "FunctionControlGet", "FunctionControlGetResponse", "StreamControlStart", "StreamData"
	name = strings.NewReplacer("ConfigurationGetResponse", config, "TelegramCollection", data).Replace(name)
	type messages = map[string]proto.Message
	found := map[string]messages{
		"binaryIoTypeA": {config: &pb.DigitalAConfig{}, data: &pb.DigitalASample{}},
		"binaryIoTypeB": {description: &pb.DigitalBDescription{}, start: &pb.DigitalBStart{}},
		"binaryIoTypeC": {config: &pb.DigitalCConfig{}, data: &pb.DigitalCSample{}},
		"binaryIoTypeD": {config: &pb.DigitalDConfig{}, got: &pb.DigitalLevels{}},
		"analogInTypeA": {config: &pb.AnalogAConfig{}, got: &pb.AnalogAValue{}, data: &pb.AnalogASample{}},
		"analogInTypeB": {config: &pb.AnalogBConfig{}, description: &pb.AnalogBDescription{}, got: &pb.AnalogBValues{}, start: &pb.ChannelMask{}, data: &pb.AnalogBSample{}},
		"canL2":         {config: &pb.CanConfig{}, set: &pb.CanSend{}, got: &pb.CanStatus{}, start: &pb.CanStart{}, data: &pb.CanSample{}},
		"motionSensor":  {config: &pb.MotionConfig{}, data: &pb.MotionSample{}},
		"mvbSniffer":    {set: &pb.MvbGenerator{}, start: &pb.MvbStart{}, data: &pb.MvbTelegram{}},
		"colorLED":      {description: &pb.LedDescription{}, set: &pb.LedSet{}, get: &pb.LedChannel{}, got: &pb.LedState{}},
	}[blockType][name]
	if found == nil && strings.HasPrefix(blockType, "binaryIo") {
		found = messages{
			description: &pb.ChannelCount{}, set: &pb.DigitalSet{}, set + "Response": &pb.DigitalSet{}, get: &pb.DigitalGet{},
			got: &pb.DigitalGetResponse{}, start: &pb.ChannelMask{}, data: &pb.DigitalSample{},
		}[name]
	}
	if found == nil {
		return &pb.Empty{}
	}
	return found
}
