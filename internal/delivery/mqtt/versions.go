package mqtt

import (
	"bytes"
	"math"
	"time"

	"github.com/eclipse/paho.golang/packets"
	packets311 "github.com/eclipse/paho.mqtt.golang/packets"
)

// Version is a version of MQTT, spelt as in the configuration.
type Version string

// The versions.
const (
	V5   Version = "5"
	V311 Version = "3.1.1"
)

func encodeConnect(options Options, allowed Limits) ([]byte, error) {
	settings := options.Config
	keepAlive := uint16(min((settings.KeepAlive+options.extraKeepAlive+time.Second-1)/time.Second, math.MaxUint16))
	var will Publish
	var willQoS byte
	if options.Will != nil {
		if will = options.Will(); allowed.QoS1 {
			willQoS = 1
		}
	}
	var data bytes.Buffer
	if allowed.Version == V311 {
		err := (&packets311.ConnectPacket{
			FixedHeader:  packets311.FixedHeader{MessageType: packets311.Connect},
			ProtocolName: "MQTT", ProtocolVersion: 4, CleanSession: true, ClientIdentifier: settings.ClientID, Keepalive: keepAlive,
			// This version has no password without a name, but allows an empty one.
			Username: settings.Username, UsernameFlag: settings.Username != "" || settings.Password != "",
			Password: []byte(settings.Password.Reveal()), PasswordFlag: settings.Password != "",
			WillFlag: options.Will != nil, WillTopic: string(will.Topic), WillMessage: will.Payload, WillRetain: will.Retain, WillQos: willQoS,
		}).Write(&data)
		return data.Bytes(), err
	}
	_, err := (&packets.Connect{
		ProtocolName: "MQTT", ProtocolVersion: 5, CleanStart: true, ClientID: settings.ClientID, KeepAlive: keepAlive,
		Username: settings.Username, UsernameFlag: settings.Username != "",
		Password: []byte(settings.Password.Reveal()), PasswordFlag: settings.Password != "",
		WillFlag: options.Will != nil, WillTopic: string(will.Topic), WillMessage: will.Payload, WillRetain: will.Retain && allowed.Retain, WillQOS: willQoS,
		Properties: &packets.Properties{}, WillProperties: &packets.Properties{},
	}).WriteTo(&data)
	return data.Bytes(), err
}

// refusals311 are the MQTT 5 reasons for the codes of a 3.1.1 CONNACK.
var refusals311 = map[byte]Reason{1: wrongVersion, 2: 0x85, 3: 0x88, 4: 0x86, 5: NotAuthorized}

// decodeConnack returns the broker's limits, and its keep-alive if it sets one.
func decodeConnack(body []byte, allowed Limits) (limits Limits, keepAlive time.Duration, err error) {
	limits = allowed
	limits.InFlight, limits.PacketBytes = math.MaxUint16, maxPacketBytes
	switch {
	case len(body) < 2:
		return limits, 0, errMalformed
	case refusals311[body[1]] != 0:
		return limits, 0, refusals311[body[1]]
	case body[1] != 0:
		return limits, 0, Reason(body[1])
	case allowed.Version == V311:
		return limits, 0, nil
	case len(body) == 2: // it has not noticed the version, and would misread all that follows
		return limits, 0, wrongVersion
	}
	answer := packets.Connack{Properties: &packets.Properties{}}
	if err := unpack(answer.Unpack, body); err != nil {
		return limits, 0, err
	}
	granted := answer.Properties
	limits.QoS1 = limits.QoS1 && (granted.MaximumQOS == nil || *granted.MaximumQOS > 0)
	limits.Retain = limits.Retain && (granted.RetainAvailable == nil || *granted.RetainAvailable > 0)
	if most := granted.ReceiveMaximum; most != nil && *most > 0 {
		limits.InFlight = int(*most)
	}
	if most := granted.MaximumPacketSize; most != nil && *most > 0 {
		limits.PacketBytes = int(min(*most, maxPacketBytes))
	}
	if most := granted.TopicAliasMaximum; most != nil {
		limits.Aliases = int(*most)
	}
	if seconds := granted.ServerKeepAlive; seconds != nil {
		keepAlive = time.Duration(*seconds) * time.Second
	}
	return limits, keepAlive, nil
}

func encodeSubscribe(subscriptions []Subscription, version Version) ([]byte, error) {
	var data bytes.Buffer
	if version == V311 {
		packet := packets311.SubscribePacket{FixedHeader: packets311.FixedHeader{MessageType: packets311.Subscribe, Qos: 1}, MessageID: subscribeID}
		for _, subscription := range subscriptions {
			packet.Topics, packet.Qoss = append(packet.Topics, subscription.Filter), append(packet.Qoss, subscription.QoS)
		}
		err := packet.Write(&data)
		return data.Bytes(), err
	}
	packet := packets.Subscribe{PacketID: subscribeID, Properties: &packets.Properties{}}
	for _, subscription := range subscriptions {
		options := packets.SubOptions{Topic: subscription.Filter, QoS: subscription.QoS, RetainAsPublished: subscription.Live}
		if subscription.Live {
			options.RetainHandling = packets.RetainDoNotSend
		}
		packet.Subscriptions = append(packet.Subscriptions, options)
	}
	_, err := packet.WriteTo(&data)
	return data.Bytes(), err
}

func decodeSuback(body []byte, version Version) (reasons []Reason, err error) {
	answer := packets.Suback{Properties: &packets.Properties{}}
	if version == V311 {
		answer.Reasons = body[min(len(body), 2):]
	} else {
		err = unpack(answer.Unpack, body)
	}
	for _, code := range answer.Reasons {
		reasons = append(reasons, Reason(code))
	}
	return reasons, err
}

func decodePublish(header byte, body []byte, version Version, now time.Time) (message Message, id uint16, err error) {
	qos, retained := header>>1&3, header&1 != 0
	if version == V311 {
		packet := packets311.PublishPacket{FixedHeader: packets311.FixedHeader{Qos: qos, RemainingLength: len(body)}}
		err := unpack(func(data *bytes.Buffer) error { return packet.Unpack(data) }, body)
		return Message{Topic: packet.TopicName, Payload: packet.Payload, Retained: retained}, packet.MessageID, err
	}
	packet := packets.Publish{QoS: qos, Properties: &packets.Properties{}}
	if err := unpack(packet.Unpack, body); err != nil {
		return message, 0, err
	}
	message = Message{
		Topic: packet.Topic, Payload: packet.Payload, Retained: retained,
		ResponseTopic: packet.Properties.ResponseTopic, Correlation: packet.Properties.CorrelationData,
	}
	// Brokers count in whole seconds, so 0 means that less than one is left.
	if seconds := packet.Properties.MessageExpiry; seconds != nil {
		message.Expires = now.Add(time.Duration(max(*seconds, 1)) * time.Second)
	}
	return message, packet.PacketID, nil
}
