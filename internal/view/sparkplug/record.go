package sparkplug

import (
	"encoding/binary"
	"time"

	"edgebridge/internal/delivery/spool"
	"edgebridge/point"
	spb "edgebridge/topics/sparkplug"
)

// record is a reading in the spool. Its topic is the device's name, and its
// payload is a format byte (1), the run (4 bytes), the serial number (8), 1 if
// the reading is bad, and a Sparkplug payload with the one metric.
type record struct {
	device   string
	run      uint32
	serial   uint64
	dataType spb.DataType
	reading  point.Sample
}

const recordFormat, recordHeaderBytes = 1, 14

func encodeRecord(run uint32, serial uint64, dataType spb.DataType, reading point.Sample) []byte {
	encoded := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(append(make([]byte, 0, 96), recordFormat), run), serial)
	var bad byte
	if reading.Bad {
		bad = 1
	}
	return spb.Metric{Name: reading.Path, Type: dataType, Value: reading.Value, Time: reading.Time}.Append(append(encoded, bad))
}

func retimeRecord(message spool.Message, correct func(time.Time) time.Time) []byte {
	r, ok := decodeRecord(message.Topic, message.Payload)
	if !ok {
		return message.Payload
	}
	r.reading.Time = correct(r.reading.Time)
	return encodeRecord(r.run, r.serial, r.dataType, r.reading)
}

func decodeRecord(device, encoded []byte) (record, bool) {
	if len(encoded) < recordHeaderBytes || encoded[0] != recordFormat {
		return record{}, false
	}
	metrics, err := spb.Decode(encoded[recordHeaderBytes:])
	if err != nil || len(metrics) != 1 {
		return record{}, false
	}
	m := metrics[0]
	return record{
		device: string(device), run: binary.BigEndian.Uint32(encoded[1:]), serial: binary.BigEndian.Uint64(encoded[5:]), dataType: m.Type,
		reading: point.Sample{Path: m.Name, Value: m.Value(m.Type), Time: m.Time, Bad: encoded[13] == 1},
	}, true
}
