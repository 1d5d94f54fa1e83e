package io4edge

import (
	"context"
	"errors"
	"maps"
	"strconv"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

// errOtherDevice ends the session, so that the next one starts from the new device's identity.
var errOtherDevice = errors.New("the device at this address no longer has the same hardware identity")

// mayAnswerLater reports whether a refusal says something other than that the device lacks what was asked for.
func mayAnswerLater(reply *pb.CoreResponse) bool {
	status := reply.GetStatus()
	return status != pb.CoreResponse_OK && status != pb.CoreResponse_UNKNOWN_COMMAND && status != pb.CoreResponse_NO_HW_INVENTORY
}

func (c *core) identify(ctx context.Context) error {
	// A device may lack a hardware identity, and old firmware a reset reason.
	hardware, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_IDENTIFY_HARDWARE})
	if err != nil && !refused(err) {
		return err
	}
	firmware, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_IDENTIFY_FIRMWARE})
	if err != nil {
		return err
	}
	reset, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_GET_RESET_REASON})
	if err != nil && !refused(err) {
		return err
	}
	identity := hardware.IdentifyHardware
	c.hardware.Store(identity)
	c.firmware, c.identityIncomplete = firmware.IdentifyFirmware, mayAnswerLater(hardware) || mayAnswerLater(reset)
	info := map[string]string{
		"manufacturer":         "Ci4Rail",
		"model":                codec.Text(identity.GetRootArticle()),
		point.InfoSerialNumber: codec.Text(identity.GetSerialNumber()),
		"firmware_name":        codec.Text(c.firmware.Name),
		"firmware_version":     codec.Text(c.firmware.Version),
		"reset_reason":         codec.Text(reset.GetResetReason().GetReason()),
	}
	if identity != nil {
		info["hardware_version"] = strconv.FormatUint(uint64(identity.MajorVersion), 10)
	}
	maps.DeleteFunc(info, func(_, value string) bool { return value == "" })
	c.host.SetInfo(info)
	return nil
}

// confirmDevice is for a block that has connected again, which may have reached another
// device at the same address. An answer from the core shows that it has not.
func (c *core) confirmDevice(ctx context.Context) error {
	if !c.loading.Load() {
		_, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_IDENTIFY_FIRMWARE})
		return err
	}
	// The answer to a chunk shows it too. This waits for the one under way.
	if c.isAbandoned() {
		return errors.New("the connection to the core is lost")
	}
	return nil
}

// checkSameDevice runs first on each further connection to the core. It needs the turn.
func (c *coreClient) checkSameDevice(ctx context.Context) error {
	reply, err := c.exchangeOnce(ctx, c.host.Settings().Timeout, &pb.CoreCommand{Id: pb.CoreCommand_IDENTIFY_HARDWARE})
	if err != nil && !refused(err) {
		return err
	}
	if !proto.Equal(reply.IdentifyHardware, c.hardware.Load()) {
		c.abandon()
		c.host.Go(func(context.Context) error { return errOtherDevice })
		return errOtherDevice
	}
	return nil
}
