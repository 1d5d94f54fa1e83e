package uplink

import (
	"crypto/sha256"
	"time"
)

const (
	// rejectFor lets a corrected broker get the message again without our restart.
	rejectFor  = 10 * time.Minute
	maxRejects = 1000
)

// rejects are the messages, by topic, that a broker has refused for good and then
// hung up on. Each connection sends the current ones again, so without this memory
// none would last. Another message of such a topic is parked if it is refused too,
// or each new reading would cost a connection.
type rejects map[string]reject

type reject struct {
	topic   string
	payload [sha256.Size]byte
	refusal error
	until   time.Time
}

func rejectOf(f *flight, now time.Time) reject {
	return reject{string(f.topic), sha256.Sum256(f.payload), f.refusal, now.Add(rejectFor)}
}

func (r rejects) add(one reject) {
	if len(r) >= maxRejects {
		clear(r)
	}
	r[one.topic] = one
}

func (r rejects) hasTopic(topic []byte, now time.Time) bool {
	return len(r) > 0 && now.Before(r[string(topic)].until)
}

// refusalOf returns what the broker said of this very message, or nil.
func (r rejects) refusalOf(f *flight, now time.Time) error {
	if r.hasTopic(f.topic, now) && r[string(f.topic)].payload == sha256.Sum256(f.payload) {
		return r[string(f.topic)].refusal
	}
	return nil
}
