package topics

import (
	"strconv"
	"time"

	"edgebridge/point"
)

const (
	millisecondLayout = "2006-01-02T15:04:05.000Z"
	microsecondLayout = "2006-01-02T15:04:05.000000Z"
)

// StateEncoder writes state payloads and the entries of batches. It remembers the last time that it
// formatted, because readings come in runs with one time.
type StateEncoder struct {
	// Plain selects the bare value instead of the JSON object, for states.
	Plain bool

	lastTime  int64
	formatted []byte
}

// Append appends a reading's payload to dst.
func (e *StateEncoder) Append(dst []byte, reading *point.Sample) []byte {
	if e.Plain {
		return appendPlain(dst, reading)
	}
	dst = reading.Value.AppendJSON(append(dst, `{"value":`...))
	dst = e.appendTime(append(dst, `,"ts":"`...), reading.Time)
	if reading.Bad {
		return append(dst, `","quality":"bad"}`...)
	}
	return append(dst, `"}`...)
}

func (e *StateEncoder) appendTime(dst []byte, t time.Time) []byte {
	if millisecond := t.UnixMilli(); millisecond != e.lastTime || e.formatted == nil {
		e.lastTime, e.formatted = millisecond, t.UTC().AppendFormat(e.formatted[:0], millisecondLayout)
	}
	return append(dst, e.formatted...)
}

func appendPlain(dst []byte, reading *point.Sample) []byte {
	switch kind := reading.Value.Type(); {
	case reading.Bad:
		return append(dst, "null"...) // there is no other way to say "do not trust this"
	case kind != point.TypeString && kind != point.TypeEnum && kind != point.TypeBytes:
		return reading.Value.AppendJSON(dst)
	case reading.Value.String() == "":
		return append(dst, `""`...) // an empty payload would delete the retained message
	default:
		return append(dst, reading.Value.String()...)
	}
}

// AppendStream appends a batch's payload to dst.
func AppendStream(dst []byte, sequence uint64, batch point.Batch) []byte {
	dst = strconv.AppendUint(append(dst, `{"seq":`...), sequence, 10)
	dst = strconv.AppendBool(append(dst, `,"gap":`...), batch.Gap)
	dst = batch.Start.UTC().AppendFormat(append(dst, `,"t0":"`...), microsecondLayout)
	dst = append(dst, `","dt_us":[`...)
	for i, offset := range batch.Offsets {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = strconv.AppendInt(dst, offset, 10)
	}
	dst = append(dst, `],"values":[`...)
	for i, value := range batch.Values {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = value.AppendJSON(dst)
	}
	return append(dst, "]}"...)
}

// AppendEvent appends an event's payload to dst.
func AppendEvent(dst []byte, event point.Event) []byte {
	dst = append(event.Time.UTC().AppendFormat(append(dst, `{"ts":"`...), millisecondLayout), '"')
	for _, field := range event.Fields {
		dst = point.String(field.Name).AppendJSON(append(dst, ','))
		dst = field.Value.AppendJSON(append(dst, ':'))
	}
	return append(dst, '}')
}

// AppendResult appends a result's payload to dst.
func AppendResult(dst []byte, result point.Result) []byte {
	dst = append(dst, '{')
	if !result.ID.IsNull() {
		dst = append(result.ID.AppendJSON(append(dst, `"id":`...)), ',')
	}
	dst = strconv.AppendBool(append(dst, `"ok":`...), result.Err == nil)
	if result.HasValue {
		dst = result.Value.AppendJSON(append(dst, `,"value":`...))
	}
	if result.Acknowledged != nil {
		dst = strconv.AppendBool(append(dst, `,"acknowledged":`...), *result.Acknowledged)
	}
	if failure := result.Err; failure != nil {
		dst = point.String(string(failure.Code)).AppendJSON(append(dst, `,"error":`...))
		dst = point.String(failure.Message).AppendJSON(append(dst, `,"message":`...))
		if failure.DeviceCode != nil {
			dst = strconv.AppendInt(append(dst, `,"device_code":`...), int64(*failure.DeviceCode), 10)
		}
	}
	return append(dst, '}')
}
