package sparkplug

import (
	"math"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/point"
)

// Field numbers of the messages Payload, Metric, PropertySet and PropertyValue.
const (
	payloadTimestamp, payloadMetric, payloadSequence = 1, 2, 3

	metricName, metricAlias, metricTimestamp, metricType = 1, 2, 3, 4
	metricHistorical, metricNull, metricProperties       = 5, 7, 9
	metricInt, metricLong, metricFloat, metricDouble     = 10, 11, 12, 13
	metricBoolean, metricString, metricBytes             = 14, 15, 16

	propertyKeys, propertyValues = 1, 2

	propertyType, propertyInt, propertyDouble, propertyBoolean, propertyString = 1, 3, 6, 7, 8
)

// Quality is the standard property of that name.
type Quality uint8

// The qualities. Good is not sent, since it is the default.
const (
	Good Quality = iota
	Bad
	Stale
)

// Metric is one value in a payload.
type Metric struct {
	// Name is sent if it is not empty; Alias if it is not 0.
	Name       string
	Alias      uint64
	Type       DataType
	Value      point.Value
	Time       time.Time
	Quality    Quality
	Historical bool
	// Point, in a birth, gives the properties: unit, range and whether it can be written.
	Point *point.Point
}

func appendVarint(dst []byte, field protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(dst, field, protowire.VarintType), value)
}

func appendBytes(dst []byte, field protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(dst, field, protowire.BytesType), value)
}

func appendText(dst []byte, field protowire.Number, text string) []byte {
	return appendBytes(dst, field, []byte(strings.ToValidUTF8(text, "\uFFFD")))
}

func appendDouble(dst []byte, field protowire.Number, value float64) []byte {
	return protowire.AppendFixed64(protowire.AppendTag(dst, field, protowire.Fixed64Type), math.Float64bits(value))
}

// AppendHeader appends a payload's time of sending and its sequence number. Its
// metrics may come before or after.
func AppendHeader(dst []byte, sent time.Time, sequence uint8) []byte {
	return appendVarint(appendVarint(dst, payloadTimestamp, uint64(sent.UnixMilli())), payloadSequence, uint64(sequence))
}

// Death returns the payload of NDEATH.
func Death(birthSequence uint8) []byte {
	return Metric{Name: BirthSequence, Type: Int64, Value: point.Int(int64(birthSequence))}.Append(nil)
}

// Append appends the metric to a payload. A value that its type cannot hold is
// sent as null with bad quality.
func (m Metric) Append(payload []byte) []byte {
	var buffer [96]byte
	body := buffer[:0]
	if m.Name != "" {
		body = appendText(body, metricName, m.Name)
	}
	if m.Alias != 0 {
		body = appendVarint(body, metricAlias, m.Alias)
	}
	if !m.Time.IsZero() {
		body = appendVarint(body, metricTimestamp, uint64(m.Time.UnixMilli()))
	}
	// The specification would leave the type out of data, but without it Eclipse
	// Tahu's JavaScript decoder reads every value as null.
	body = appendVarint(body, metricType, uint64(m.Type))
	if m.Historical {
		body = appendVarint(body, metricHistorical, 1)
	}
	body, held := m.appendValue(body)
	if !held {
		if body = appendVarint(body, metricNull, 1); !m.Value.IsNull() {
			m.Quality = Bad
		}
	}
	if properties := m.properties(); len(properties) > 0 {
		body = appendBytes(body, metricProperties, properties)
	}
	return appendBytes(payload, payloadMetric, body)
}

func (m Metric) appendValue(dst []byte) ([]byte, bool) {
	signed, isSigned := m.Value.Int()
	unsigned, isUnsigned := m.Value.Uint()
	number, isNumber := m.Value.Float()
	switch {
	case m.Value.IsNull():
		return dst, false
	case m.Type == Int64 && isSigned:
		return appendVarint(dst, metricLong, uint64(signed)), true
	case m.Type == UInt64 && isUnsigned:
		return appendVarint(dst, metricLong, unsigned), true
	case m.Type == Double && isNumber:
		if m.Value.IsFloat32() {
			number, _ = strconv.ParseFloat(m.Value.String(), 64) // 14.2, as on the state topic
		}
		return appendDouble(dst, metricDouble, number), true
	case m.Type == Boolean && m.Value.Type() == point.TypeBool:
		return appendVarint(dst, metricBoolean, protowire.EncodeBool(m.Value.Bool())), true
	case m.Type == String:
		return appendText(dst, metricString, m.Value.String()), true
	case m.Type == Bytes:
		return appendBytes(dst, metricBytes, m.Value.Bytes()), true
	default:
		return dst, false
	}
}

func (m Metric) properties() (set []byte) {
	add := func(key string, as DataType, value []byte) {
		set = appendBytes(appendText(set, propertyKeys, key), propertyValues, append(appendVarint(nil, propertyType, uint64(as)), value...))
	}
	if m.Quality != Good {
		add("Quality", typeInt32, appendVarint(nil, propertyInt, [...]uint64{Bad: 0, Stale: 500}[m.Quality]))
	}
	p := m.Point
	if p == nil {
		return set
	}
	add("readOnly", Boolean, appendVarint(nil, propertyBoolean, protowire.EncodeBool(!p.Writable && p.Kind != point.KindAction)))
	if p.Unit != "" {
		add("engUnit", String, appendText(nil, propertyString, p.Unit))
	}
	if p.Min != nil {
		add("engLow", Double, appendDouble(nil, propertyDouble, *p.Min))
	}
	if p.Max != nil {
		add("engHigh", Double, appendDouble(nil, propertyDouble, *p.Max))
	}
	return set
}
