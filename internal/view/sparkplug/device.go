package sparkplug

import (
	"hash/crc32"
	"reflect"
	"slices"
	"time"

	"edgebridge/bridge"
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
	// shownAt is the time, in Unix milliseconds, of the value that hosts take for the current one.
	shownAt int64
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

// birth returns the metrics of DBIRTH. All have the present time: a host stamps them
// with the time of a death, and may ignore what is older than that.
func (d *device) birth(now time.Time) (payload []byte) {
	for _, m := range d.order {
		born := spb.Metric{Name: m.name, Alias: m.alias, Type: m.dataType, Value: m.latest.Value, Time: now, Point: m.point}
		switch {
		case !d.online: // born only to deliver readings from before it went away
			born.Quality = spb.Stale
		case m.latest.Bad:
			born.Quality = spb.Bad
		case m.point != nil && m.point.Kind == point.KindAction && m.dataType == spb.Boolean:
			born.Value = point.Bool(false)
		}
		payload, m.shownAt = born.Append(payload), now.UnixMilli()
	}
	return payload
}

// data returns the metrics of DDATA for records, in time order. run is that of this process.
func (d *device) data(records []record, run uint32) []spb.Metric {
	metrics := make([]spb.Metric, 0, len(records))
	for _, r := range records {
		m := d.byName[r.reading.Path]
		sent := spb.Metric{Alias: m.alias, Type: m.dataType, Value: r.reading.Value, Time: r.reading.Time}
		if sent.Historical = r.run != run || r.serial <= d.bornAt; r.reading.Bad {
			sent.Quality = spb.Bad
		}
		// A device may give its own times. A host may ignore a value that is older than the
		// one it shows, so such a value is history, and is current just after that one.
		if !sent.Historical && sent.Time.UnixMilli() < m.shownAt {
			history := sent
			history.Historical = true
			metrics, sent.Time = append(metrics, history), time.UnixMilli(m.shownAt+1)
		}
		if metrics = append(metrics, sent); !sent.Historical {
			m.shownAt = sent.Time.UnixMilli()
		}
	}
	slices.SortStableFunc(metrics, func(a, b spb.Metric) int { return a.Time.Compare(b.Time) })
	return metrics
}
