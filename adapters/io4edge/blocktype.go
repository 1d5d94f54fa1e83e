package io4edge

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"edgebridge/adapters/io4edge/internal/codec"
)

// blockType is what the adapter knows about one type of function block.
type blockType struct {
	name string
	// open applies the settings and learns the points. It publishes nothing.
	open func(ctx context.Context, c *connection) (*function, error)
	// identifyingRead is a read that such a block answers, or "" if there is none.
	identifyingRead codec.Operation
	// bucket and buffer are the stream's default sizes, or 0 if it has no stream.
	bucket, buffer int
	lowLatency     bool
	// keys and channelKeys are the settings that apply, separated by spaces.
	keys, channelKeys string
}

const (
	typeDigitalA = "binaryIoTypeA"
	typeDigitalC = "binaryIoTypeC"
	typeAnalogA  = "analogInTypeA"
	typeCAN      = "canL2"
	typeMotion   = "motionSensor"
)

func knownTypes() []blockType {
	return []blockType{
		{typeDigitalA, openDigitalA, codec.Describe, 25, 200, true, "channels", "mode watchdog fritting"},
		{"binaryIoTypeB", openDigitalB, codec.Describe, 25, 200, true, "", ""},
		{typeDigitalC, openDigitalC, codec.Describe, 25, 200, true, "channels", "mode initial watchdog"},
		{"binaryIoTypeD", openDigitalD, codec.ConfigurationGet, 25, 200, true, "channels", "mode initial watchdog fritting active_low overload_recovery"},
		{typeAnalogA, openAnalogA, codec.ConfigurationGet, 100, 200, false, "sample_rate", ""},
		{"analogInTypeB", openAnalogB, codec.Describe, 400, 800, false, "sample_rate channels", "sample_rate gain"},
		{typeCAN, openCAN, codec.ControlGet, 30, 400, true, "bitrate sample_point sjw listen_only filters", ""},
		{typeMotion, openMotion, codec.ConfigurationGet, 10, 200, false, "sample_rate full_scale high_pass bandwidth_ratio", ""},
		{"mvbSniffer", openMVB, "", 100, 200, false, "source filters", ""},
		{"colorLED", openLED, codec.Describe, 0, 0, false, "", ""},
	}
}

func rawType(name string) blockType {
	return blockType{name: name, open: openRaw, bucket: 25, buffer: 50, keys: "configuration stream_options"}
}

func knownType(name string) (blockType, bool) {
	all := knownTypes()
	if at := slices.IndexFunc(all, func(t blockType) bool { return strings.EqualFold(t.name, name) }); at >= 0 {
		return all[at], true
	}
	return rawType(name), false
}

func knownTypeNames() (names []string) {
	for _, t := range knownTypes() {
		names = append(names, t.name)
	}
	return names
}

// identify makes sure, by reads alone, that the port holds no other type of block.
// A device need not check type URLs, so it could take a write for one of its own.
func (c *connection) identify(ctx context.Context) error {
	for _, read := range slices.Compact([]codec.Operation{c.kind.identifyingRead, codec.Describe, codec.ConfigurationGet, codec.ControlGet}) {
		if read == "" {
			continue
		}
		if answer, err := c.askBytes(ctx, read, nil); err != nil && !refused(err) || answer.GetTypeUrl() != "" {
			return err
		}
	}
	// A device that does check URLs names its type only in answer to a request of that type, so try each.
	for _, other := range knownTypes() {
		if other.identifyingRead == "" || other.name == c.Type {
			continue
		}
		send, match := c.withLabel(other.identifyingRead.Command(other.name, nil))
		reply, answered, err := c.exchange.Try(ctx, c.host.Settings().Timeout, send, match)
		if url := other.identifyingRead.Answer(reply).GetTypeUrl(); err == nil && url != "" {
			return c.checkType([]byte(url))
		} else if err != nil {
			return err
		} else if !answered {
			break
		}
	}
	if c.kind.identifyingRead != "" {
		return fmt.Errorf("port %d refuses every read of a %s block, so it holds another type, perhaps mvbSniffer; correct the block's type or port", c.Port, c.Type)
	}
	return nil
}
