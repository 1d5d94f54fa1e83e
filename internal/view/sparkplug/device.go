package sparkplug

import (
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"slices"
	"time"

	"edgebridge/bridge"
	"edgebridge/internal/delivery/spool"
	"edgebridge/point"
	spb "edgebridge/topics/sparkplug"
)

// device is what the node knows of a device. The node's lock guards it.
type device struct {
	name            string
	online, removed bool
	order           []*metric
	byName          map[string]*metric
	byAlias         map[uint64]*metric

	// born means that hosts have had a birth on this connection and no death since.
	born, needsBirth bool
	// interrupted means that the device has been offline since its birth.
	interrupted bool
	// bornAt is the serial number of the last record before the birth.
	bornAt uint64
}

type metric struct {
	name     string
	alias    uint64
	dataType spb.DataType
	// point is nil for a metric that is known only from its readings: one whose
	// description is still to come, or one from before an outage.
	point *point.Point

	latest   point.Sample // Time is zero if there is none
	unqueued bool
	// serial is that of the latest reading's record, and inBirth that of the one in the birth.
	serial, inBirth uint64
}

func (n *Node) device(name string) *device {
	d := n.devices[name]
	if d == nil {
		d = &device{name: name, byName: map[string]*metric{}, byAlias: map[uint64]*metric{}}
		n.devices[name] = d
	}
	return d
}

// metric finds a metric or adds it, which calls for a new birth.
func (n *Node) metric(d *device, name string, dataType spb.DataType) *metric {
	m := d.byName[name]
	if m == nil {
		m = &metric{name: name, alias: n.newAlias(d.name, name), dataType: dataType}
		d.order, d.byName[name], d.byAlias[m.alias], d.needsBirth = append(d.order, m), m, m, true
	}
	return m
}

// newAlias derives an alias from the metric's name, so that a host that still
// holds one from an earlier run cannot write to another point with it.
func (n *Node) newAlias(device, name string) uint64 {
	alias := uint64(crc32.ChecksumIEEE([]byte(device+"/"+name)) >> 1)
	for n.aliasTaken(alias) {
		alias++
	}
	return alias
}

func (n *Node) aliasTaken(alias uint64) bool {
	for _, d := range n.devices {
		if d.byAlias[alias] != nil {
			return true
		}
	}
	return alias == 0
}

func (n *Node) describe(d *device, description bridge.Description) {
	d.removed = false
	described := make(map[*metric]bool, len(description.Points))
	for i := range description.Points {
		p := &description.Points[i]
		forbidden := description.Access == point.AccessReadOnly || p.Admin && description.Access != point.AccessAdmin
		if p.Secret || p.Kind == point.KindStream && !p.Type.Numeric() || p.Kind == point.KindAction && forbidden {
			continue
		}
		m := n.metric(d, p.Path, 0)
		d.needsBirth = d.needsBirth || !reflect.DeepEqual(m.point, p)
		m.point, m.dataType, described[m] = p, spb.TypeOf(*p), true
	}
	d.forget(func(m *metric) bool { return !described[m] })
}

func (d *device) forget(gone func(*metric) bool) {
	d.order = slices.DeleteFunc(d.order, func(m *metric) bool {
		if !gone(m) {
			return false
		}
		delete(d.byName, m.name)
		delete(d.byAlias, m.alias)
		d.needsBirth = true
		return true
	})
}

// birth returns the metrics of DBIRTH.
func (d *device) birth(now time.Time) (payload []byte) {
	for _, m := range d.order {
		born := spb.Metric{Name: m.name, Alias: m.alias, Type: m.dataType, Value: m.latest.Value, Time: m.latest.Time, Point: m.point}
		if born.Time.IsZero() {
			born.Time = now
		}
		switch {
		case !d.online: // born only to deliver readings from before it went away
			born.Quality = spb.Stale
		case m.latest.Bad:
			born.Quality = spb.Bad
		case m.point != nil && m.point.Kind == point.KindAction && m.dataType == spb.Boolean:
			born.Value = point.Bool(false)
		}
		payload, m.inBirth = born.Append(payload), m.serial
	}
	return payload
}

// record is a reading in the spool. Its topic is the device's name, and its
// payload is a format byte (1), the run (4 bytes), the serial number (8), 1 if
// the reading is bad, and a Sparkplug payload with the one metric.
type record struct {
	device   string
	run      uint32
	serial   uint64
	dataType spb.DataType
	reading  point.Sample
}

const recordFormat, recordHeaderBytes = 1, 14

func encodeRecord(run uint32, serial uint64, dataType spb.DataType, reading point.Sample) []byte {
	encoded := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(append(make([]byte, 0, 96), recordFormat), run), serial)
	var bad byte
	if reading.Bad {
		bad = 1
	}
	return spb.Metric{Name: reading.Path, Type: dataType, Value: reading.Value, Time: reading.Time}.Append(append(encoded, bad))
}

func retimeRecord(message spool.Message, correct func(time.Time) time.Time) []byte {
	r, ok := decodeRecord(message.Topic, message.Payload)
	if !ok {
		return message.Payload
	}
	r.reading.Time = correct(r.reading.Time)
	return encodeRecord(r.run, r.serial, r.dataType, r.reading)
}

func decodeRecord(device, encoded []byte) (record, bool) {
	if len(encoded) < recordHeaderBytes || encoded[0] != recordFormat {
		return record{}, false
	}
	metrics, err := spb.Decode(encoded[recordHeaderBytes:])
	if err != nil || len(metrics) != 1 {
		return record{}, false
	}
	m := metrics[0]
	return record{
		device: string(device), run: binary.BigEndian.Uint32(encoded[1:]), serial: binary.BigEndian.Uint64(encoded[5:]), dataType: m.Type,
		reading: point.Sample{Path: m.Name, Value: m.Value(m.Type), Time: m.Time, Bad: encoded[13] == 1},
	}, true
}
