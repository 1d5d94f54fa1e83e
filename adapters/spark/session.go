package spark

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/point"
)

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
		s.host.SetInfo(describe(*s.client.handshake.Load()))
	}
	err := s.readAll(ctx)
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

func (s *session) readAll(ctx context.Context) error {
	reply, err := s.client.read(ctx, codec.OpList, codec.Block{})
	if err == nil {
		err = s.addNames(ctx, reply.Blocks)
	}
	if err != nil {
		return err
	}
	// Ask for each missing block before removing it, because a lost comma or a stray
	// newline can take blocks out of a list unnoticed.
	for _, id := range s.blocks.missingFrom(reply.Blocks) {
		switch single, err := s.client.read(ctx, codec.OpRead, codec.Block{ID: id}); {
		case single.Status == s.client.dialect.NoSuchBlock():
			s.blocks.remove(id)
		case err == nil:
			reply.Blocks = append(reply.Blocks, single.Blocks...)
		case point.CodeOf(err) != point.CodeRejected:
			return err
		}
	}
	s.blocks.update(reply.Blocks...)
	return nil
}

// addNames asks for the names of new blocks, if the device has left them out.
func (s *session) addNames(ctx context.Context, blocks []codec.Block) error {
	nameless := func(seen codec.Block) bool {
		known := s.blocks.byID[seen.ID]
		return seen.Name == "" && (known == nil || known.typeID != seen.Type || known.deviceName == "")
	}
	if s.client.dialect != codec.Named || !slices.ContainsFunc(blocks, nameless) {
		return nil
	}
	reply, err := s.client.read(ctx, codec.OpListNames, codec.Block{})
	for _, named := range reply.Blocks {
		if at := slices.IndexFunc(blocks, func(b codec.Block) bool { return b.ID == named.ID }); at >= 0 {
			blocks[at].Name = named.Name
		}
	}
	return err
}

// refresh reads a block again. It fails if the id now belongs to another block.
func (s *session) refresh(ctx context.Context, b *block) error {
	reply, err := s.client.read(ctx, codec.OpRead, codec.Block{ID: b.id})
	if reply.Status == s.client.dialect.NoSuchBlock() {
		s.blocks.remove(b.id)
		s.blocks.declare()
		return point.Errorf(point.CodeUnknownPoint, "the device no longer has the block %s", b.name)
	} else if err != nil {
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

// setClock gives the time to a device that has lost it. Profiles stand still without it.
func (s *session) setClock(ctx context.Context) error {
	// Wait for a plausible year, because a gateway without a battery may not know the
	// time yet, and newer firmware takes the time only once.
	const earliestPlausibleYear, tolerance = 2025, 60
	now := time.Now()
	if !s.options.SetClock {
		return nil
	} else if now.Year() < earliestPlausibleYear || s.host.Settings().Access == point.AccessReadOnly {
		s.client.newHandshake.Store(true) // look again at the next poll: a reload can change the access
		return nil
	}
	for _, b := range s.blocks.sorted() {
		if b.layout == nil {
			continue
		}
		adjustable := b.layout.Leaf("secondsSinceEpoch")
		clock := cmp.Or(adjustable, b.layout.Leaf("systemTime"))
		if clock == nil {
			continue
		}
		held, _ := s.heldValue(b, clock).Float()
		if off := float64(now.Unix()) - held; held >= max(clock.Min, 1) && (adjustable == nil || max(off, -off) <= tolerance) {
			return nil
		}
		// A clock that is merely left out, or needs admin, is still set: set_clock asks for that.
		if code := point.CodeOf(s.blocks.rules().CheckWrite(b.pointOf(clock), point.Int(now.Unix()))); code != "" && code != point.CodeForbidden {
			return nil
		}
		_, err := s.setField(ctx, b, clock, point.Int(now.Unix()))
		if code := point.CodeOf(err); code == "" {
			return err
		}
		// Do not try again, because a write at each poll would wear the flash.
		s.host.Logger().Warn("the device's clock could not be set", "error", err)
		return nil
	}
	return nil
}
