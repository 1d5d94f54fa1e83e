package thingset

import (
	"encoding/base64"
	"strconv"

	"edgebridge/point"
)

// absorb takes in what a listing or a read says of an object. own means that the
// object was read by its own path, so that null is its value and not a placeholder.
func (t *tree) absorb(o *object, value node, own bool) {
	if o.role == roleUnknown {
		if o.role = roleOf(o, value, t.version); o.role == roleUnknown && own && value.kind == kindNull {
			o.role = roleItem
		}
	}
	switch o.role {
	case roleGroup:
		if value.kind == kindObject {
			for _, member := range value.children {
				child := t.child(o, member.key)
				if child.seen = t.listings; child.role != roleGroup { // a group answers for itself
					child.absences = 0
				}
				t.absorb(child, member, false)
			}
		}
	case roleFunction:
		if o.point.Path == "" && o.requestable() {
			o.describeFunction(value, t.version)
			t.changed = true
		}
	case roleRecords:
		t.absorbRecords(o, value)
	case roleSubset:
		if value.kind == kindArray {
			o.members = value.strings()
			t.sample(o, value)
		}
	case roleItem:
		if value.kind != kindAbsent {
			t.sample(o, value)
		}
	case roleUnknown, roleIgnored:
	}
}

func (t *tree) absorbRecords(records *object, value node) {
	count := len(value.children)
	if value.kind != kindArray {
		stated, isInt := value.scalar.Int()
		if count = int(stated); !isInt || count < 0 {
			return
		}
	}
	t.sample(records, wholeNode(point.Int(int64(count))))
	count = min(count, maxRecords)
	for len(records.children) > count {
		t.remove(records.children[len(records.children)-1])
	}
	for i := range count {
		var record node
		if value.kind == kindArray {
			record = value.children[i]
		}
		t.absorb(t.child(records, strconv.Itoa(i)), record, false)
	}
}

// sample notes a reading, and learns from it what the item is.
func (t *tree) sample(o *object, value node) {
	reading := value.value()
	switch p := &o.point; {
	case p.Path == "":
		o.describeItem(value, t.version, t.fractional[o.path])
		t.changed = true
		if key := infoKeys[bareName(o.name, t.version)]; o.depth() <= 1 && o.nodeID() == "" && t.info[key] == "" {
			o.infoKey = key
		}
	case p.Type == point.TypeInt && reading.Type() == point.TypeFloat:
		t.fractional[o.path] = true
		p.Type, p.Step, t.changed = point.TypeFloat, value.step(), true
	case p.Type == point.TypeFloat && value.kind == kindNumber && (p.Step == 0 || p.Writable && value.step() < p.Step) && value.step() != p.Step:
		p.Step, t.changed = value.step(), true
	}
	if o.infoKey != "" {
		t.identify(o.infoKey, reading.String())
	}
	if !t.discovered {
		t.hold(heldReading{object: o, value: value})
		return
	}
	t.samples = append(t.samples, point.Sample{Path: o.path, Value: o.convert(reading)})
}

func (t *tree) identify(key, text string) {
	if before, known := t.info[key]; before != text {
		t.info[key], t.changed = text, true
		t.newFirmware = t.newFirmware || known && key == infoFirmware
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
