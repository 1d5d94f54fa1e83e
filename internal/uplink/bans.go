package uplink

import (
	"errors"
	"time"

	"edgebridge/internal/mqtt"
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

// lone is a message that was in flight on its own.
type lone struct {
	topic  string
	bytes  int
	sentAt time.Time
}

// hungUp takes in how a connection ended, and reports whether it led to a ban.
// last is set if one message alone was in flight after others had been acknowledged.
func (b *bans) hungUp(err error, inFlight int, last *lone) bool {
	reason, gaveReason := errors.AsType[mqtt.Reason](err)
	if blamed := gaveReason && reason.BlamesMessage(); inFlight == 0 || !blamed && !mqtt.ClosedByPeer(err) {
		return false
	}
	b.careful = max(b.careful, inFlight)
	if last == nil || time.Since(last.sentAt) > promptly {
		return false
	}
	if last.topic != b.suspect {
		b.suspect, b.strikes = last.topic, 0
	}
	if b.strikes++; !gaveReason && b.strikes < strikesUntilBan {
		return false
	}
	if b.topics == nil || len(b.topics) >= maxBans {
		b.topics = map[string]ban{}
	}
	found := ban{until: time.Now().Add(banFor)}
	if reason == mqtt.PacketTooLarge {
		found.fromBytes = last.bytes
	}
	b.topics[last.topic], b.suspect = found, ""
	return true
}

// delivered clears a topic of suspicion.
func (b *bans) delivered(last *lone) {
	if last.topic == b.suspect {
		b.suspect = ""
	}
}
