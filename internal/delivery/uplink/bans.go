package uplink

import (
	"errors"
	"time"

	"edgebridge/internal/delivery/mqtt"
)

const (
	// banFor lets a corrected broker get the topic again without our restart.
	banFor = 10 * time.Minute
	// strikesUntilBan applies when the broker hangs up without saying why.
	strikesUntilBan = 3
	// promptly is how soon after a message a hang-up counts as its answer.
	promptly = 2 * time.Second
	maxBans  = 1000
)

// bans finds the message that makes a broker hang up, as some do instead of
// refusing it, and keeps it from being sent for ever. After a hang-up the
// messages that were in flight are sent one at a time, which shows the culprit.
// Only the goroutine that publishes uses it.
type bans struct {
	// careful is how many messages are still to be sent one at a time.
	careful int
	suspect string
	strikes int
	topics  map[string]ban
}

type ban struct {
	fromBytes int // smaller messages may pass
	until     time.Time
}

func (b *bans) covers(message *mqtt.Publish) bool {
	if len(b.topics) == 0 {
		return false
	}
	found, banned := b.topics[string(message.Topic)]
	if banned && time.Now().After(found.until) {
		delete(b.topics, string(message.Topic))
		return false
	}
	return banned && message.Size() >= found.fromBytes
}

// suspect is a message that may have made the broker hang up.
type suspect struct {
	topic string
	bytes int
	at    time.Time
	// reason is the broker's, if it gave one.
	reason mqtt.Reason
}

func (s *suspect) recent() bool { return s != nil && time.Since(s.at) <= promptly }

// hungUp takes in how a connection ended, and returns the message that is banned
// for it, if any. refused is the last that the broker refused, and last one that
// was in flight on its own.
func (b *bans) hungUp(err error, inFlight int, refused, last *suspect) *suspect {
	reason, gaveReason := errors.AsType[mqtt.Reason](err)
	switch {
	case !reason.BlamesMessage() && !mqtt.ClosedByPeer(err):
		return nil
	case refused.recent(): // Mosquitto 2.0.11 refuses a message and then hangs up
		return b.ban(refused)
	}
	if b.careful = max(b.careful, inFlight); inFlight == 0 || !last.recent() {
		return nil
	}
	if last.topic != b.suspect {
		b.suspect, b.strikes = last.topic, 0
	}
	if b.strikes++; !gaveReason && b.strikes < strikesUntilBan {
		return nil
	}
	last.reason = reason
	return b.ban(last)
}

func (b *bans) ban(culprit *suspect) *suspect {
	if b.topics == nil || len(b.topics) >= maxBans {
		b.topics = map[string]ban{}
	}
	found := ban{until: time.Now().Add(banFor)}
	if culprit.reason == mqtt.PacketTooLarge {
		found.fromBytes = culprit.bytes
	}
	b.topics[culprit.topic], b.suspect = found, ""
	return culprit
}

// delivered clears a topic of suspicion.
func (b *bans) delivered(last *suspect) {
	if last.topic == b.suspect {
		b.suspect = ""
	}
}
