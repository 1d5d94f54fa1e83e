package spark

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"time"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/point"
)

const sysInfoID = 2

// session polls and commands a device that has introduced itself.
type session struct {
	host    point.Host
	options *options
	client  *client
	blocks  *catalog
	actions action.Table
	// skipNextPoll is set at first, because opening the session has just read every block.
	skipNextPoll bool
	refusedLists int
	// searched is when blocks were last searched for, because the device could not list them.
	searched      time.Time
	clockFailures int
}

func (s *session) Poll() []point.Step {
	if s.skipNextPoll {
		s.skipNextPoll = false
		return nil
	}
	return []point.Step{s.poll}
}

func (s *session) poll(ctx context.Context) error {
	newHandshake := s.client.newHandshake.Swap(false)
	if newHandshake {
		s.reportInfo()
	}
	err := s.readAll(ctx)
	if newHandshake && s.client.identity.DeviceID == "" {
		s.reportInfo()
	}
	switch {
	case point.CodeOf(err) == point.CodeRejected:
		// Go offline after several refusals, so that old readings do not seem current.
		if s.refusedLists++; s.refusedLists >= attempts {
			return fmt.Errorf("the device cannot list its blocks: %s", err.Error())
		}
	case err == nil:
		s.refusedLists = 0
		if newHandshake {
			err = s.setClock(ctx)
		}
	}
	if err != nil && newHandshake {
		s.client.newHandshake.Store(true)
	}
	return err
}

// reportInfo takes the device id from SysInfo if old firmware leaves it out of the handshake.
func (s *session) reportInfo() {
	handshake := *s.client.handshake.Load()
	if b := s.blocks.byID[sysInfoID]; handshake.DeviceID == "" && b != nil && b.typeName() == "SysInfo" {
		id, _ := record.Last(b.latest.Content, b.layout.Leaf("deviceId").Number)
		handshake.DeviceID = fmt.Sprintf("%X", id.Data)
	}
	s.host.SetInfo(describe(handshake))
}

func describe(h codec.Handshake) map[string]string {
	models := map[string]string{"photon": "Spark 2", "p1": "Spark 3", "esp32": "Spark 4", "gcc": "Spark simulator"}
	info := map[string]string{
		"manufacturer": "BrewPi", "model": cmp.Or(models[h.Platform], "Spark"), "serial_number": h.DeviceID,
		"firmware_version": h.FirmwareVersion, "firmware_date": h.FirmwareDate,
		"protocol_version": h.ProtocolVersion, "protocol_date": h.ProtocolDate, "dialect": codec.DialectOf(h.ProtocolDate).String(),
		"system_version": h.SystemVersion, "platform": h.Platform, "reset_reason": h.ResetReason, "reset_detail": h.ResetDetail,
	}
	maps.DeleteFunc(info, func(_, value string) bool { return value == "" })
	return info
}

// refresh reads a block again. It fails if the id now belongs to another block.
func (s *session) refresh(ctx context.Context, b *block) error {
	reply, err := s.client.read(ctx, codec.OpRead, codec.Block{ID: b.id})
	if reply.Status == s.client.dialect.NoSuchBlock() {
		s.blocks.remove(b.id)
		s.blocks.declare()
		return point.Errorf(point.CodeUnknownPoint, "the device no longer has the block %s", b.name)
	} else if err != nil {
		if cannotSend(reply, err) && s.blocks.byID[b.id] == b {
			s.blocks.updateWith(map[uint32]error{b.id: err}, []codec.Block{b.latest})
		}
		return err
	}
	return s.applyAnswer(b, reply)
}

func (s *session) applyAnswer(b *block, reply codec.Reply) error {
	if len(reply.Blocks) != 1 || reply.Blocks[0].ID != b.id {
		s.host.CountFault(point.FaultDecode)
		return point.Errorf(point.CodeTimeout, "the device's answer does not hold the block %s", b.name)
	}
	s.blocks.update(reply.Blocks[0])
	if s.blocks.byID[b.id] != b {
		return point.Errorf(point.CodeUnknownPoint, "the block %s has been replaced or renamed", b.name)
	} else if b.malformed() {
		return point.Errorf(point.CodeRejected, "the device sends data for the block %s that cannot be decoded", b.name)
	}
	return nil
}

func (s *session) Get(ctx context.Context, path string) error {
	b, _, err := s.blocks.at(path)
	if err != nil {
		return err
	}
	return s.refresh(ctx, b)
}
