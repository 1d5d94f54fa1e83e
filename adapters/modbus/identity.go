package modbus

import (
	"context"
	"errors"
	"slices"
	"time"

	"edgebridge/adapters/modbus/internal/bus"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/point"
)

// A serial port or a gateway's connection stays open while the unit behind it is
// exchanged, updated or set to other SunSpec models. Each of these ends the session, so
// that the next one learns the unit afresh.

// identifyEvery is how often polls ask a SunSpec unit for its serial number.
const identifyEvery = 10 * time.Second

var (
	errOtherUnit  = errors.New("the unit no longer reports the same serial number")
	errChainMoved = errors.New("the unit's SunSpec models have moved")
)

var _ point.Identifier = (*session)(nil)

// Identify reads the serial number, and compares it with the one that was reported.
func (s *session) Identify(ctx context.Context) error {
	err := s.checkSerialNumber(ctx)
	if bus.Silent(err) {
		return s.checkSerialNumber(ctx)
	}
	return err
}

func (s *session) checkSerialNumber(ctx context.Context) error {
	at := slices.IndexFunc(s.registers, func(r *regmap.Register) bool { return r.Info == point.InfoSerialNumber })
	if at < 0 {
		return errOtherUnit
	}
	s.identifiedAt = time.Now()
	r := s.registers[at]
	read, err := s.readWithFactors(ctx, r.Span, []*regmap.Register{r}, s.client.ReadFresh)
	if bus.Absent(err) || err == nil && read.valueOf(r).String() != s.info[point.InfoSerialNumber] {
		return errOtherUnit
	}
	return err
}

// serialNumberIsDue is for SunSpec. A map's row is polled like any other.
func (s *session) serialNumberIsDue() bool {
	return len(s.chain) > 0 && s.info[point.InfoSerialNumber] != "" && time.Since(s.identifiedAt) >= identifyEvery
}

// checkChain compares the ids and lengths of models in a reading with those that were found.
func (s *session) checkChain(read *reading) error {
	for _, model := range s.chain {
		for offset, want := range [...]int{model.ID, model.Length} {
			span := codec.Span{Table: codec.Holding, Address: model.Address + offset, Count: 1}
			if read.Contains(span) && int(read.Cut(read.items, span)[0]) != want {
				return errChainMoved
			}
		}
	}
	return nil
}

// checkModel makes sure before a command that a SunSpec register's model is still in its place.
func (s *session) checkModel(ctx context.Context, r *regmap.Register) error {
	if r.Area == 0 {
		return nil
	}
	_, err := s.readWithFactors(ctx, codec.Span{Table: codec.Holding, Address: r.Area, Count: 2}, nil, s.client.ReadFresh)
	if !errors.Is(err, errChainMoved) && !bus.Absent(err) {
		return err
	}
	// Returning that error would leave the command's fate unknown.
	s.host.Go(func(context.Context) error { return errChainMoved })
	return point.Errorf(point.CodeOffline, "the command was not sent, because %v", errChainMoved)
}
