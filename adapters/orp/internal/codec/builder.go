package codec

import (
	"strconv"
	"time"
)

// Builder is a packet being written. Each method appends one field.
type Builder []byte

// NewBuilder writes a header, reusing the buffer's memory.
func NewBuilder(buffer []byte, kind, detail byte, sequence [2]byte) Builder {
	return append(buffer[:0], kind, detail, sequence[0], sequence[1])
}

// Text appends a field as it is. The D field must come last.
func (b Builder) Text(letter byte, text string) Builder {
	if len(b) > HeaderBytes {
		b = append(b, ',')
	}
	return append(append(b, letter), text...)
}

// Number appends a field that holds a whole number.
func (b Builder) Number(letter byte, n int64) Builder {
	return strconv.AppendInt(b.Text(letter, ""), n, 10)
}

// Time appends the T field, as Unix seconds with six decimals.
func (b Builder) Time(at time.Time) Builder {
	// Adding 1e6 pads the microseconds to six digits. Its 1 is then overwritten with the point.
	b = strconv.AppendInt(b.Number('T', max(at.Unix(), 0)), int64(1e6+at.Nanosecond()/1000), 10)
	b[len(b)-len("1000000")] = '.'
	return b
}

// Value ends the packet with a resource's value. A trigger has none.
func (b Builder) Value(v Value) Builder {
	if v.Type == TypeTrigger {
		return b
	}
	return b.Text('D', v.WireText())
}
