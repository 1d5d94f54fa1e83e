package io4edge

// Stream messages are decoded here, without the generated code's allocation for
// each sample. Slices point into the frame, or are reused by the next call.

// bucket is one stream message.
type bucket struct {
	delivered int64 // device time, µs
	sequence  uint32
	typeURL   []byte
	samples   []byte
}

// decode reports whether a block's response is a stream message.
func (b *bucket) decode(response fields) (isStream bool) {
	*b = bucket{}
	for response.next() {
		if response.tag != 7<<3|delimited {
			continue
		}
		isStream = true
		for f := response.inner(); f.next(); {
			switch f.tag {
			case 1<<3 | fixed64:
				b.delivered = int64(f.number)
			case 2<<3 | fixed32:
				b.sequence = uint32(f.number)
			case 10<<3 | delimited:
				for payload := f.inner(); payload.next(); {
					switch payload.tag {
					case 1<<3 | delimited:
						b.typeURL = payload.bytes
					case 2<<3 | delimited:
						b.samples = payload.bytes
					}
				}
			}
		}
	}
	return isStream
}

// floatSample is a sample of analogInTypeA, with one value, or of motionSensor, with three.
type floatSample struct {
	time   int64
	values [3]float32
}

func (s *floatSample) decode(f fields) {
	*s = floatSample{}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.time = int64(f.number)
		case 2<<3 | fixed32, 3<<3 | fixed32, 4<<3 | fixed32:
			s.values[f.tag>>3-2] = f.float()
		}
	}
}

// rowSample is a sample of analogInTypeB: neighbouring channels at one time.
type rowSample struct {
	time   int64
	first  int32
	values []float32
}

func (s *rowSample) decode(f fields) {
	*s = rowSample{values: s.values[:0]}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.time = int64(f.number)
		case 2<<3 | varint:
			s.first = int32(f.number)
		case 3<<3 | delimited, 3<<3 | fixed32:
			s.values = f.appendFloats(s.values)
		}
	}
}

// digitalSample is a sample of any binaryIo type. They differ in field 3.
type digitalSample struct {
	time int64
	// word is a channel's number in type A, else the levels of all channels.
	word  uint32
	valid uint32 // type C
	// numbers is the level in type A, and the diagnostics in type D.
	numbers []uint32
}

func (s *digitalSample) decode(f fields) {
	*s = digitalSample{numbers: s.numbers[:0]}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.time = int64(f.number)
		case 2<<3 | fixed32:
			s.word = uint32(f.number)
		case 3<<3 | fixed32:
			s.valid = uint32(f.number)
		case 3<<3 | varint, 3<<3 | delimited:
			s.numbers = f.appendVarints(s.numbers)
		}
	}
}

type canSample struct {
	time                      int64
	isFrame, extended, remote bool
	id                        uint32
	data                      []byte
	state, event              int32
}

func (s *canSample) decode(f fields) {
	*s = canSample{}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.time = int64(f.number)
		case 2<<3 | delimited:
			s.decodeFrame(f.inner())
		case 3<<3 | varint:
			s.state = int32(f.number)
		case 4<<3 | varint:
			s.event = int32(f.number)
		case 5<<3 | varint:
			s.isFrame = f.number != 0
		}
	}
}

func (s *canSample) decodeFrame(f fields) {
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			s.extended = f.number != 0
		case 2<<3 | varint:
			s.remote = f.number != 0
		case 3<<3 | fixed32:
			s.id = uint32(f.number)
		case 4<<3 | delimited:
			s.data = f.bytes
		}
	}
}

type telegram struct {
	time               int64
	state, fCode, line uint32
	address            int32
	data               []byte
	number             uint64
}

func (t *telegram) decode(f fields) {
	*t = telegram{}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			t.time = int64(f.number)
		case 2<<3 | varint:
			t.state = uint32(f.number)
		case 3<<3 | varint:
			t.fCode = uint32(f.number)
		case 4<<3 | varint:
			t.address = int32(f.number)
		case 5<<3 | delimited:
			t.data = f.bytes
		case 6<<3 | varint:
			t.number = f.number
		case 7<<3 | varint:
			t.line = uint32(f.number)
		}
	}
}
