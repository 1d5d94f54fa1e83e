package sparkplug

import (
	"errors"
	"math"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/point"
)

// MaxCommandMetrics is the most metrics that one command may hold.
const MaxCommandMetrics = 1000

// Written is a metric as a host wrote it. Its value depends on the metric's type,
// which the host may leave out.
type Written struct {
	Name string
	// Alias is 0 if there is none.
	Alias uint64
	// Time is zero if there is none.
	Time time.Time
	// Type is 0 if there is none.
	Type DataType

	field protowire.Number // that held the value
	bits  uint64
	data  []byte
	null  bool
}

var (
	errMalformed = errors.New("the payload is not a Sparkplug B message")
	errTooMany   = errors.New("the payload has more metrics than the limit of 1000")
)

// eachField calls visit with each field's number, wire type and content.
func eachField(message []byte, visit func(protowire.Number, protowire.Type, uint64, []byte) error) error {
	for len(message) > 0 {
		number, wireType, size := protowire.ConsumeField(message)
		if size < 0 {
			return errMalformed
		}
		_, _, tagSize := protowire.ConsumeTag(message)
		var bits uint64
		var data []byte
		switch value := message[tagSize:size]; wireType {
		case protowire.VarintType:
			bits, _ = protowire.ConsumeVarint(value)
		case protowire.Fixed32Type:
			narrow, _ := protowire.ConsumeFixed32(value)
			bits = uint64(narrow)
		case protowire.Fixed64Type:
			bits, _ = protowire.ConsumeFixed64(value)
		case protowire.BytesType:
			data, _ = protowire.ConsumeBytes(value)
		default:
		}
		if err := visit(number, wireType, bits, data); err != nil {
			return err
		}
		message = message[size:]
	}
	return nil
}

var wireTypes = map[protowire.Number]protowire.Type{
	metricName: protowire.BytesType, metricAlias: protowire.VarintType, metricTimestamp: protowire.VarintType,
	metricType: protowire.VarintType, metricNull: protowire.VarintType,
	metricInt: protowire.VarintType, metricLong: protowire.VarintType, metricFloat: protowire.Fixed32Type,
	metricDouble: protowire.Fixed64Type, metricBoolean: protowire.VarintType,
	metricString: protowire.BytesType, metricBytes: protowire.BytesType,
}

// Decode returns the metrics of a payload. They share its memory.
func Decode(payload []byte) (metrics []Written, err error) {
	err = eachField(payload, func(number protowire.Number, wireType protowire.Type, _ uint64, body []byte) error {
		switch {
		case number != payloadMetric:
			return nil
		case wireType != protowire.BytesType:
			return errMalformed
		case len(metrics) == MaxCommandMetrics:
			return errTooMany
		}
		metrics = append(metrics, Written{})
		return eachField(body, metrics[len(metrics)-1].take)
	})
	if err != nil {
		return nil, err
	}
	return metrics, nil
}

func (w *Written) take(number protowire.Number, wireType protowire.Type, bits uint64, data []byte) error {
	switch wanted, known := wireTypes[number]; {
	case !known:
	case wireType != wanted:
		return errMalformed // read anyway, it would be a value of 0
	case number == metricName:
		w.Name = string(data)
	case number == metricAlias:
		w.Alias = bits
	case number == metricTimestamp:
		w.Time = time.UnixMilli(int64(bits))
	case number == metricType:
		w.Type = DataType(min(bits, math.MaxUint8))
	case number == metricNull:
		w.null = bits != 0
	default:
		w.field, w.bits, w.data = number, bits, data
	}
	return nil
}

// Value returns what was written, given the type of the metric in its birth, or
// null if the host sent no value that a point can take.
func (w Written) Value(born DataType) point.Value {
	as := w.Type
	if as == 0 {
		as = born
	}
	// Hosts differ in whether they sign-extend, so a number is cut to its width first.
	switch isInteger := w.field == metricInt || w.field == metricLong; {
	case w.null:
		return point.Null()
	case isInteger && as == typeInt8:
		return point.Int(int64(int8(w.bits)))
	case isInteger && as == typeInt16:
		return point.Int(int64(int16(w.bits)))
	case isInteger && (as == typeInt32 || w.field == metricInt && (as == Int64 || as == Double)):
		return point.Int(int64(int32(w.bits)))
	case isInteger && (as == Int64 || as == Double):
		return point.Int(int64(w.bits))
	case isInteger:
		return point.Uint(w.bits)
	case w.field == metricFloat:
		return point.Float32(math.Float32frombits(uint32(w.bits)))
	case w.field == metricDouble:
		return point.Float(math.Float64frombits(w.bits))
	case w.field == metricBoolean:
		return point.Bool(w.bits != 0)
	case w.field == metricString:
		return point.String(string(w.data))
	case w.field == metricBytes:
		return point.Bytes(w.data)
	default:
		return point.Null()
	}
}
