package thingset

import (
	"encoding/base64"
	"errors"
	"strconv"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// applyValue updates an object, and those below it, from a listing, a read or a
// report. own means that the object was read by its own path, so that null is its
// value and not a placeholder.
func (t *tree) applyValue(o *object, value codec.Value, own bool) {
	if o.role == roleUnknown {
		if o.role = roleOf(o, value, t.version); o.role == roleUnknown && own && value.Kind == codec.KindNull {
			o.role = roleItem
		}
	}
	switch o.role {
	case roleGroup:
		if value.Kind == codec.KindObject {
			for _, member := range value.Children {
				child := t.child(o, member.Key)
				if child.seen = t.listings; child.role != roleGroup { // a group's absences are counted by its own reads
					child.absences = 0
				}
				t.applyValue(child, member, false)
			}
		}
	case roleFunction:
		if (o.point.Path == "" || !o.hasParameters && value.Kind == codec.KindArray) && o.requestable() {
			o.describeFunction(value, t.version)
			t.changed = true
		}
	case roleRecords:
		t.applyRecords(o, value)
	case roleSubset:
		if value.Kind == codec.KindArray {
			o.members = value.Strings()
			t.sample(o, value)
		}
	case roleItem:
		if value.Kind != codec.KindAbsent {
			t.sample(o, value)
		}
	case roleUnknown, roleIgnored:
	}
}

func (t *tree) applyRecords(records *object, value codec.Value) {
	count := len(value.Children)
	if value.Kind != codec.KindArray {
		stated, isInt := value.Int()
		if count = int(stated); !isInt || count < 0 {
			return
		}
	}
	t.sample(records, codec.Int(int64(count)))
	count = min(count, maxRecords)
	for len(records.children) > count {
		t.remove(records.children[len(records.children)-1])
	}
	for i := range count {
		var record codec.Value
		if value.Kind == codec.KindArray {
			record = value.Children[i]
		}
		t.applyValue(t.child(records, strconv.Itoa(i)), record, false)
	}
}

// sample queues a reading, and sets or corrects the item's point from it.
func (t *tree) sample(o *object, value codec.Value) {
	reading := valueOf(&value)
	switch p := &o.point; {
	case p.Path == "":
		o.describeItem(value, t.version, t.fractional[o.path])
		t.changed = true
		if key := infoKeyOf(o, t.version); strings.Count(o.devicePath, "/") <= 1 && o.nodeID() == "" && t.info[key] == "" {
			o.infoKey = key
		}
	case p.Type == point.TypeInt && reading.Type() == point.TypeFloat:
		t.fractional[o.path] = true
		p.Type, t.changed = point.TypeFloat, true
		o.setPrintStep(value.Step())
	case p.Type == point.TypeFloat && value.Kind == codec.KindNumber && (o.printStep == 0 || p.Writable && value.Step() < o.printStep) && value.Step() != o.printStep:
		o.setPrintStep(value.Step())
		t.changed = t.changed || !p.Writable
	}
	if o.infoKey != "" && !reading.IsNull() {
		t.setInfo(o.infoKey, reading.String())
	}
	if !t.discovered {
		t.hold(heldReading{object: o, value: value})
		return
	}
	t.samples = append(t.samples, point.Sample{Path: o.path, Value: o.convert(reading)})
}

func (t *tree) setInfo(key, text string) {
	if before, known := t.info[key]; before != text {
		t.info[key], t.changed = text, true
		if known && key == infoFirmware {
			t.replaced = errors.New("the device has other firmware now")
		} else if known && key == point.InfoSerialNumber {
			t.replaced = errors.New("the device has another serial number now")
		}
	}
}

// convert gives a reading the type of its point where only _Metadata shows it.
func (o *object) convert(reading point.Value) point.Value {
	if o.point.Type == point.TypeBytes && reading.Type() == point.TypeString {
		if data, err := base64.StdEncoding.DecodeString(reading.String()); err == nil {
			return point.Bytes(data)
		}
	}
	return reading
}
