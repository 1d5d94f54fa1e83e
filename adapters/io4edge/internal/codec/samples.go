package codec

// Stream messages are decoded by hand, because the generated code allocates for
// each sample. Times are the device's uptime in µs.
// Slices point into the frame, or are reused by the next call.

// Bucket is one stream message.
type Bucket struct {
	Delivered int64
	Sequence  uint32
	TypeURL   []byte
	Samples   []byte

	// damaged is kept here so that decoding allocates nothing.
	damaged bool
}

// Decode reports whether the payload of a block's frame is a stream message, and
// if so reads it into b. The samples are left for [Bucket.EachSample].
func (b *Bucket) Decode(payload []byte) (isStream bool, err error) {
	*b = Bucket{}
	response := fields{rest: payload, damaged: &b.damaged}
	for response.next() {
		if response.tag != 7<<3|delimited {
			continue
		}
		isStream = true
		for f := response.inner(); f.next(); {
			switch f.tag {
			case 1<<3 | fixed64:
				b.Delivered = int64(f.number)
			case 2<<3 | fixed32:
				b.Sequence = uint32(f.number)
			case 10<<3 | delimited:
				for inner := f.inner(); inner.next(); {
					switch inner.tag {
					case 1<<3 | delimited:
						b.TypeURL = inner.bytes
					case 2<<3 | delimited:
						b.Samples = inner.bytes
					}
				}
			}
		}
	}
	if b.damaged {
		return false, Undecodable("a message")
	}
	return isStream, nil
}

// Sample is one encoded sample, for the Decode method of the block's type of sample.
// It is small enough to be passed in registers, which matters at a million a second.
type Sample struct {
	encoded []byte
	damaged *bool
}

// EachSample passes each sample to take. It fails if the list, or a sample that
// take has decoded, is damaged; none of the samples may be used then.
func (b *Bucket) EachSample(take func(Sample)) error {
	f := fields{rest: b.Samples, damaged: &b.damaged} // a loop's own variable would be copied each time round
	for f.next() {
		if f.tag == 1<<3|delimited {
			take(Sample{f.bytes, f.damaged})
		}
	}
	if b.damaged {
		return Undecodable("a stream message")
	}
	return nil
}

// FloatSample is a sample of analogInTypeA, with one value, or of motionSensor, with three.
type FloatSample struct {
	Time   int64
	Values [3]float32
}

// Decode replaces the content with that of an encoded sample.
func (s *FloatSample) Decode(sample Sample) {
	*s = FloatSample{}
	f := fields{rest: sample.encoded, damaged: sample.damaged}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.Time = int64(f.number)
		case 2<<3 | fixed32, 3<<3 | fixed32, 4<<3 | fixed32:
			s.Values[f.tag>>3-2] = f.float()
		}
	}
}

// RowSample is a sample of analogInTypeB: neighbouring channels at one time.
type RowSample struct {
	Time   int64
	First  int32
	Values []float32
}

// Decode replaces the content with that of an encoded sample.
func (s *RowSample) Decode(sample Sample) {
	*s = RowSample{Values: s.Values[:0]}
	f := fields{rest: sample.encoded, damaged: sample.damaged}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.Time = int64(f.number)
		case 2<<3 | varint:
			s.First = int32(f.number)
		case 3<<3 | delimited, 3<<3 | fixed32:
			s.Values = f.appendFloats(s.Values)
		}
	}
}

// DigitalSample is a sample of any binaryIo type. They differ in field 3.
type DigitalSample struct {
	Time int64
	// Word is a channel's number in type A, else the levels of all channels.
	Word  uint32
	Valid uint32 // type C
	// Numbers is the level in type A, and the diagnostics in type D.
	Numbers []uint32
}

// Decode replaces the content with that of an encoded sample.
func (s *DigitalSample) Decode(sample Sample) {
	*s = DigitalSample{Numbers: s.Numbers[:0]}
	f := fields{rest: sample.encoded, damaged: sample.damaged}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.Time = int64(f.number)
		case 2<<3 | fixed32:
			s.Word = uint32(f.number)
		case 3<<3 | fixed32:
			s.Valid = uint32(f.number)
		case 3<<3 | varint, 3<<3 | delimited:
			s.Numbers = f.appendVarints(s.Numbers)
		}
	}
}

// CANSample is a sample of canL2: a frame, or only a state or an error of the controller.
type CANSample struct {
	Time                      int64
	IsFrame, Extended, Remote bool
	ID                        uint32
	Data                      []byte
	State, Event              int32
}

// Decode replaces the content with that of an encoded sample.
func (s *CANSample) Decode(sample Sample) {
	*s = CANSample{}
	f := fields{rest: sample.encoded, damaged: sample.damaged}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			s.Time = int64(f.number)
		case 2<<3 | delimited:
			s.decodeFrame(f.inner())
		case 3<<3 | varint:
			s.State = int32(f.number)
		case 4<<3 | varint:
			s.Event = int32(f.number)
		case 5<<3 | varint:
			s.IsFrame = f.number != 0
		}
	}
}

func (s *CANSample) decodeFrame(f fields) {
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			s.Extended = f.number != 0
		case 2<<3 | varint:
			s.Remote = f.number != 0
		case 3<<3 | fixed32:
			s.ID = uint32(f.number)
		case 4<<3 | delimited:
			s.Data = f.bytes
		}
	}
}

// Telegram is a sample of mvbSniffer.
type Telegram struct {
	Time               int64
	State, FCode, Line uint32
	Address            int32
	Data               []byte
	Number             uint64
}

// Decode replaces the content with that of an encoded sample.
func (t *Telegram) Decode(sample Sample) {
	*t = Telegram{}
	f := fields{rest: sample.encoded, damaged: sample.damaged}
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			t.Time = int64(f.number)
		case 2<<3 | varint:
			t.State = uint32(f.number)
		case 3<<3 | varint:
			t.FCode = uint32(f.number)
		case 4<<3 | varint:
			t.Address = int32(f.number)
		case 5<<3 | delimited:
			t.Data = f.bytes
		case 6<<3 | varint:
			t.Number = f.number
		case 7<<3 | varint:
			t.Line = uint32(f.number)
		}
	}
}
