package spool

import "encoding/binary"

// Message is one queued message. Its slices point into the queue's memory.
type Message struct {
	Topic, Payload []byte
	Retain         bool
}

// Batch is a run of messages packed as they are kept in memory and on disk: a
// flag byte (1 is retain), the lengths of topic and payload as varints, then both.
type Batch struct {
	data  []byte
	count int
}

// Add appends a copy of a message.
func (b *Batch) Add(topic, payload []byte, retain bool) {
	var flags byte
	if retain {
		flags = 1
	}
	b.data = binary.AppendUvarint(binary.AppendUvarint(append(b.data, flags), uint64(len(topic))), uint64(len(payload)))
	b.data = append(append(b.data, topic...), payload...)
	b.count++
}

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() { b.data, b.count = b.data[:0], 0 }

// decodeRecord returns the first message in data and its packed size, which is 0
// if data does not start with a whole message.
func decodeRecord(data []byte) (Message, int) {
	if len(data) == 0 {
		return Message{}, 0
	}
	topicSize, n := binary.Uvarint(data[1:])
	if n <= 0 {
		return Message{}, 0
	}
	payloadSize, m := binary.Uvarint(data[1+n:])
	if m <= 0 {
		return Message{}, 0
	}
	rest := data[1+n+m:]
	if topicSize > uint64(len(rest)) || payloadSize > uint64(len(rest))-topicSize {
		return Message{}, 0
	}
	end := topicSize + payloadSize
	return Message{Topic: rest[:topicSize], Payload: rest[topicSize:end], Retain: data[0]&1 != 0}, 1 + n + m + int(end)
}

// wellFormed reports whether data is exactly count messages.
func wellFormed(data []byte, count int) bool {
	for ; len(data) > 0; count-- {
		_, size := decodeRecord(data)
		if size == 0 {
			return false
		}
		data = data[size:]
	}
	return count == 0
}
