package sparkplug

import (
	"maps"
	"slices"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
	"edgebridge/point"
	spb "edgebridge/topics/sparkplug"
)

const (
	recordsPerRound = 1000
	maxDataBytes    = 32 << 10
	minDataBytes    = 128
)

// compose queues the next messages, and returns the number after the last record that it took, or 0.
func (s *session) compose() (upTo uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rebirth.Swap(false) {
		s.nodeBirth()
	}
	taken, waiting := 0, map[string][]record{}
	s.spool.Take(spool.Readings, func(message spool.Message) bool {
		if taken == recordsPerRound {
			return false
		}
		taken, upTo = taken+1, message.Seq+1
		switch r, ok := decodeRecord(message.Topic, message.Payload); {
		case !ok:
			s.Drops.Add(drop.SpoolDamaged, 1)
		case s.isHidden(r):
			s.Drops.Add(drop.Hidden, 1)
		default:
			waiting[r.device] = append(waiting[r.device], r)
			s.metric(s.device(r.device), r.reading.Path, r.dataType)
		}
		return true
	})
	caughtUp := s.spool.Position(spool.Readings).Untaken() == 0
	if caughtUp && s.spool.NeedsStates() {
		for _, d := range s.devices {
			d.needsBirth = true
		}
	}

	// Every birth comes before any data.
	names := slices.Sorted(maps.Keys(s.devices))
	for _, name := range names {
		d := s.devices[name]
		if caughtUp && len(waiting[name]) == 0 {
			d.forget(func(m *metric) bool { return m.point == nil && m.latest.Time.IsZero() })
		}
		if d.interrupted && d.online {
			s.deviceDeath(d)
		}
		if d.needsBirth && (d.online || len(waiting[name]) > 0) {
			s.deviceBirth(d)
		}
	}
	for _, name := range names {
		d := s.devices[name]
		s.data(d, waiting[name])
		if !d.online && caughtUp {
			if s.deviceDeath(d); d.removed {
				delete(s.devices, name)
			}
		}
	}
	return upTo
}

// isHidden asks the rules only about a point that is not in its device's description.
func (s *session) isHidden(r record) bool {
	if d := s.devices[r.device]; d != nil && d.byName[r.reading.Path] != nil && d.byName[r.reading.Path].point != nil {
		return false
	}
	return s.Hides(r.device, r.reading.Path)
}

// send numbers a message and queues it. One that the broker cannot take is
// dropped before it has a number, or hosts would see a gap.
func (s *session) send(messageType, device string, metrics []byte) bool {
	message := mqtt.Publish{Topic: []byte(s.names.Topic(messageType, device)), Payload: spb.AppendHeader(metrics, time.Now(), s.sequence)}
	if !s.conn.Limits.Fits(&message) {
		s.Drops.Add(drop.TooLarge, 1)
		s.Logger.Warn("a message is skipped", "topic", string(message.Topic), "reason", mqtt.PacketTooLarge)
		return false
	}
	s.conn.Queue(&message)
	s.sequence++
	return true
}

func (s *session) nodeBirth() {
	now := time.Now()
	metrics := spb.Metric{Name: spb.BirthSequence, Type: spb.Int64, Value: point.Int(int64(s.bdSeq.current())), Time: now}.Append(nil)
	metrics = spb.Metric{Name: spb.Rebirth, Type: spb.Boolean, Value: point.Bool(false), Time: now}.Append(metrics)
	s.sequence = 0
	s.send("NBIRTH", "", metrics)
	for _, d := range s.devices {
		d.born, d.needsBirth, d.interrupted = false, true, false
	}
}

func (s *session) deviceBirth(d *device) {
	d.born, d.needsBirth, d.bornAt = s.send("DBIRTH", d.name, d.birth(time.Now())), false, s.serial
}

func (s *session) deviceDeath(d *device) {
	if d.born {
		s.send("DDEATH", d.name, nil)
	}
	d.born, d.needsBirth, d.interrupted = false, true, false
}

func (s *session) data(d *device, records []record) {
	if !d.born {
		s.Drops.Add(drop.TooLarge, len(records)) // its birth was
		return
	}
	var metrics []byte
	for _, sent := range d.data(records, s.runID) {
		if metrics = sent.Append(metrics); len(metrics) >= min(s.dataBytes, s.conn.Limits.PacketBytes/2) {
			s.send("DDATA", d.name, metrics)
			metrics = metrics[:0]
		}
	}
	if len(metrics) > 0 {
		s.send("DDATA", d.name, metrics)
	}
}
