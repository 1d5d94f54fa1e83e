package uplink

import "edgebridge/internal/delivery/mqtt"

const (
	maxAliases = 1024
	// idleRounds is how often an unused alias is passed over before it is given to
	// another topic. Giving it to each newcomer would save nothing once there are more topics than aliases.
	idleRounds = 64
)

// aliases lets numbers stand for the topics that are in steady use on a connection.
//
// A number is used alone only after the broker has acknowledged the message that
// set it. One that refuses that message may have kept the old meaning, and would
// then put our values on another point's topic.
type aliases struct {
	limits  mqtt.Limits
	byTopic map[string]uint16
	slots   []alias
	hand    int
}

type alias struct {
	topic string
	// setBy is the flight that set it.
	setBy     uint64
	confirmed bool
	rounds    int
}

func newAliases(limits mqtt.Limits) aliases {
	if limits.Aliases = min(limits.Aliases, maxAliases); !limits.QoS1 {
		limits.Aliases = 0
	}
	return aliases{limits: limits, byTopic: map[string]uint16{}}
}

// apply puts an alias in place of a message's topic, or returns the one that the message now sets.
func (a *aliases) apply(message *mqtt.Publish, flight uint64) (sets uint16) {
	const aliasBytes = 8 // with a packet identifier, and longer lengths
	if a.limits.Aliases == 0 {
		return 0
	}
	if number := a.byTopic[string(message.Topic)]; number != 0 {
		slot := &a.slots[number-1]
		if slot.rounds = idleRounds; slot.confirmed {
			message.Topic, message.Alias = nil, number
		}
		return 0
	}
	if len(a.slots) < a.limits.Aliases {
		a.slots, a.hand = append(a.slots, alias{}), len(a.slots)
	} else {
		a.hand = (a.hand + 1) % len(a.slots)
	}
	slot := &a.slots[a.hand]
	if slot.rounds--; slot.rounds > 0 || message.Size()+aliasBytes > a.limits.PacketBytes {
		return 0
	}
	delete(a.byTopic, slot.topic)
	*slot, sets = alias{topic: string(message.Topic), setBy: flight, rounds: idleRounds}, uint16(a.hand+1)
	a.byTopic[slot.topic], message.Alias, message.ID = sets, sets, packetID(flight)
	return sets
}

func (a *aliases) answered(f *flight, number uint64, reason mqtt.Reason) {
	if reason == mqtt.AliasInvalid {
		a.limits.Aliases = 0
	}
	if f.setsAlias == 0 || a.slots[f.setsAlias-1].setBy != number {
		return
	}
	if slot := &a.slots[f.setsAlias-1]; reason.Failed() {
		delete(a.byTopic, slot.topic)
		*slot = alias{}
	} else {
		slot.confirmed = true
	}
}
