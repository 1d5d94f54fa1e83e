package spool

import (
	"encoding/binary"
	"time"
)

// Message is one queued message. Its slices must not be changed, and are valid until it is acknowledged.
type Message struct {
	Topic, Payload []byte
	Retain         bool
	// Entry means that the payload is one element of a JSON array, which it may share with its topic's next ones.
	Entry bool
	// Seq is its number in its lane.
	Seq uint64
	// Queued is about when it was added, or zero if that was long ago or in an earlier run.
	Queued     time.Time
	EarlierRun bool
}

// Batch is a run of messages packed as they are kept in memory and on disk: a
// flag byte, the lengths of topic and payload as varints, then both.
type Batch struct {
	data  []byte
	count int
	// entries counts the new messages that are entries.
	entries int
	// queued are the times of the messages that change lanes, which must be stored no later for that.
	queued []time.Time
}

const (
	retainFlag = 1 << iota
	// earlierRunFlag marks a message that has changed lanes since the run that made it.
	earlierRunFlag
	// oldFlag marks one that had waited before it changed lanes.
	oldFlag
	entryFlag
)

// Add appends a copy of a new message.
func (b *Batch) Add(topic, payload []byte, retain bool) { b.add(topic, payload, retain, 0) }

// AddEntry appends a copy of a new message that is an entry.
func (b *Batch) AddEntry(topic, payload []byte) {
	b.entries++
	b.add(topic, payload, false, entryFlag)
}

// AddTaken appends a copy of a message that was taken from a lane.
func (b *Batch) AddTaken(message Message) {
	var flags byte
	if message.EarlierRun {
		flags = earlierRunFlag
	} else if time.Since(message.Queued) > time.Second/2 {
		flags = oldFlag
	}
	if message.Entry {
		flags |= entryFlag
	}
	if n := len(b.queued); n == 0 || !b.queued[n-1].Equal(message.Queued) {
		b.queued = append(b.queued, message.Queued)
	}
	b.add(message.Topic, message.Payload, message.Retain, flags)
}

func (b *Batch) add(topic, payload []byte, retain bool, flags byte) {
	if retain {
		flags |= retainFlag
	}
	b.data = binary.AppendUvarint(binary.AppendUvarint(append(b.data, flags), uint64(len(topic))), uint64(len(payload)))
	b.data = append(append(b.data, topic...), payload...)
	b.count++
}

// Len returns the number of messages.
func (b *Batch) Len() int { return b.count }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() { *b = Batch{data: b.data[:0]} }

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
	return Message{Topic: rest[:topicSize], Payload: rest[topicSize:end], Retain: data[0]&retainFlag != 0, Entry: data[0]&entryFlag != 0}, 1 + n + m + int(end)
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

// sizeOfFirst returns the bytes that the first count messages take.
func sizeOfFirst(data []byte, count int) (bytes int) {
	for range count {
		_, size := decodeRecord(data[bytes:])
		bytes += size
	}
	return bytes
}
