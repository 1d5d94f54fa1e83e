package mqtt

import "fmt"

// Reason is an MQTT 5 reason code. Those that report failure are errors.
type Reason byte

// The reasons that code refers to.
const (
	NotAuthorized  Reason = 0x87
	AliasInvalid   Reason = 0x94
	PacketTooLarge Reason = 0x95

	wrongVersion      Reason = 0x84
	retainUnsupported Reason = 0x9a
	qosUnsupported    Reason = 0x9b
)

// Verdict is what to do about a reason.
//
// In a PUBACK it is about that message. In a DISCONNECT, Park and GiveUp are about
// the message that was in flight on its own, if there was one. A refused
// connection or subscription is always tried again.
type Verdict int

// The verdicts.
const (
	// Park keeps the message aside and tries it later, while the rest flow.
	Park Verdict = iota
	// Retry means that no message is to blame.
	Retry
	// SlowDown is Retry at a lower rate.
	SlowDown
	// GiveUp means that the broker has said that it can never take the message.
	GiveUp
)

// reasons has every code of failure in MQTT 5, and that of a normal DISCONNECT.
// A code that is not here gets Park, because doubt never deletes.
var reasons = map[Reason]struct {
	verdict Verdict
	text    string
}{
	0x00:              {Retry, "the broker ended the connection"},
	0x80:              {Park, "the broker refused without saying why"},
	0x81:              {Park, "the broker found a packet malformed"},
	0x82:              {Park, "the broker reports a protocol error"},
	0x83:              {Park, "the broker refused for a reason of its own"},
	wrongVersion:      {Retry, "the broker does not speak this version of MQTT; set mqtt.version to auto"},
	0x85:              {Retry, "the broker does not accept the client id; set mqtt.client_id"},
	0x86:              {Retry, "the broker refused the user name or password; check mqtt.username and mqtt.password"},
	NotAuthorized:     {Park, "not authorised; check mqtt.username, mqtt.password and the broker's access rules"},
	0x88:              {Retry, "the broker is unavailable"},
	0x89:              {SlowDown, "the broker is busy"},
	0x8a:              {Retry, "the broker has banned this client"},
	0x8b:              {Retry, "the broker is shutting down"},
	0x8c:              {Retry, "the broker wants another way of authenticating than a password or a certificate"},
	0x8d:              {Retry, "the broker heard nothing from us for too long"},
	0x8e:              {Retry, "another client connected with the same client id; give each gateway its own gateway name or mqtt.client_id"},
	0x8f:              {Retry, "the broker does not accept the topic filter"},
	0x90:              {GiveUp, "the broker does not accept the topic"},
	0x91:              {Retry, "the broker says that a packet identifier is in use"},
	0x92:              {Retry, "the broker does not know a packet identifier"},
	0x93:              {SlowDown, "the broker says that too many messages await its answer"},
	0x94:              {Retry, "the broker does not accept a topic alias"},
	PacketTooLarge:    {GiveUp, "the message is too large for the broker"},
	0x96:              {SlowDown, "the broker says that we publish too fast"},
	0x97:              {SlowDown, "a quota on the broker is used up"},
	0x98:              {Retry, "the broker's administrator ended the connection"},
	0x99:              {GiveUp, "the broker does not accept the payload"},
	retainUnsupported: {Park, "the broker does not support retained messages"},
	qosUnsupported:    {Park, "the broker does not support QoS 1"},
	0x9c:              {Retry, "the broker asks us to use another for now; list that one in mqtt.url"},
	0x9d:              {Retry, "the broker has moved; change mqtt.url"},
	0x9e:              {Retry, "the broker does not support shared subscriptions"},
	0x9f:              {SlowDown, "the broker says that we connect too often"},
	0xa0:              {Retry, "the broker limits how long a connection may last"},
	0xa1:              {Retry, "the broker does not support subscription identifiers"},
	0xa2:              {Retry, "the broker does not support wildcard subscriptions"},
}

// Failed reports whether the code means failure.
func (r Reason) Failed() bool { return r >= 0x80 }

// Verdict returns what to do about a refusal or a DISCONNECT.
func (r Reason) Verdict() Verdict { return reasons[r].verdict }

func (r Reason) Error() string {
	if known, found := reasons[r]; found {
		return known.text
	}
	return fmt.Sprintf("the broker gave the reason code %#02x", byte(r))
}
