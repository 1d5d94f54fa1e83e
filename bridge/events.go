package bridge

import (
	"slices"
	"time"

	"edgebridge/point"
)

// progressEvery thins out progress events; the first and the last always pass.
const progressEvery = 250 * time.Millisecond

func (d *device) Event(event point.Event) {
	event.Fields = slices.Clone(event.Fields)
	for i, field := range event.Fields {
		if event.Path == point.EventLog && field.Name == "message" {
			event.Fields[i].Value = point.String(d.secrets.maskDeviceLog(field.Value.String()))
		} else {
			event.Fields[i].Value = maskValue(field.Value, d.secrets.configured)
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	event.Time = plausible(event.Time, now)
	switch e := d.entries[event.Path]; {
	case e != nil && e.shown.Kind == point.KindEvent:
		if e.hidden() {
			return
		}
	case event.Path == point.EventLog:
	case event.Path == point.EventProgress:
		if !d.admitProgress(&event, now) {
			return
		}
	case d.find(event.Path, 1) == nil || e.hidden():
		return
	}
	d.tellEvent(event)
}

// admitProgress reports whether the event is due, and strips it of what a rule hides.
func (d *device) admitProgress(event *point.Event, now time.Time) bool {
	done, total, path := fieldOf(*event, "done"), fieldOf(*event, "total"), fieldOf(*event, "path")
	about := d.entries[path.String()]
	if about != nil && about.excluded || done != total && done != point.Int(0) && now.Sub(d.lastProgress) < progressEvery {
		return false
	}
	if about != nil && about.shown.Secret {
		event.Fields = []point.Field{{Name: "path", Value: path}, {Name: "done", Value: done}, {Name: "total", Value: total}}
	}
	d.lastProgress = now
	return true
}

func fieldOf(event point.Event, name string) point.Value {
	for _, field := range event.Fields {
		if field.Name == name {
			return field.Value
		}
	}
	return point.Null()
}
