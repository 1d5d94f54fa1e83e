package mqtt

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/eclipse/paho.golang/packets"
)

// The protocol's own limits.
const (
	maxTopicBytes  = 65535
	maxPacketBytes = 1<<28 - 1
)

// Publish is an outgoing message. Its slices are only read. MQTT 3.1.1 has no
// correlation data, response topic or expiry, and leaves them out.
type Publish struct {
	Topic, Payload []byte
	// Correlation is the MQTT 5 correlation data, if any.
	Correlation []byte
	// ResponseTopic is where a reply should go, if anywhere.
	ResponseTopic []byte
	// Expiry, in seconds, is how long the message stays valid; 0 is for ever.
	Expiry uint32
	Retain bool
	// Alias, unless 0, is set to stand for Topic, or stands for a topic that is left empty.
	Alias uint16
	// ID is the packet identifier for QoS 1, or 0 for QoS 0.
	ID uint16
}

func (p *Publish) propertyBytes() (n int) {
	if len(p.Correlation) > 0 {
		n += 3 + len(p.Correlation)
	}
	if len(p.ResponseTopic) > 0 {
		n += 3 + len(p.ResponseTopic)
	}
	if p.Expiry > 0 {
		n += 5
	}
	if p.Alias > 0 {
		n += 3
	}
	return n
}

func (p *Publish) bodyBytes(version Version) int {
	n := 2 + len(p.Topic) + len(p.Payload)
	if version != V311 {
		properties := p.propertyBytes()
		n += varintBytes(properties) + properties
	}
	if p.ID != 0 {
		n += 2
	}
	return n
}

// Size returns the length of the whole packet in MQTT 5.
func (p *Publish) Size() int {
	body := p.bodyBytes(V5)
	return 1 + varintBytes(body) + body
}

// appendTo appends the packet to dst. Unlike the library's encoder it does not
// allocate, and so lets many packets share one write.
func (p *Publish) appendTo(dst []byte, version Version) []byte {
	header := packets.PUBLISH << 4
	if p.ID != 0 {
		header |= 1 << 1
	}
	if p.Retain {
		header |= 1
	}
	dst = appendPrefixed(binary.AppendUvarint(append(dst, header), uint64(p.bodyBytes(version))), p.Topic)
	if p.ID != 0 {
		dst = binary.BigEndian.AppendUint16(dst, p.ID)
	}
	if version == V311 {
		return append(dst, p.Payload...)
	}
	dst = binary.AppendUvarint(dst, uint64(p.propertyBytes()))
	if len(p.Correlation) > 0 {
		dst = appendPrefixed(append(dst, packets.PropCorrelationData), p.Correlation)
	}
	if len(p.ResponseTopic) > 0 {
		dst = appendPrefixed(append(dst, packets.PropResponseTopic), p.ResponseTopic)
	}
	if p.Expiry > 0 {
		dst = binary.BigEndian.AppendUint32(append(dst, packets.PropMessageExpiry), p.Expiry)
	}
	if p.Alias > 0 {
		dst = binary.BigEndian.AppendUint16(append(dst, packets.PropTopicAlias), p.Alias)
	}
	return append(dst, p.Payload...)
}

func appendPrefixed(dst, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(data))), data...)
}

func varintBytes(n int) int {
	size := 1
	for ; n >= 0x80; n >>= 7 {
		size++
	}
	return size
}

// Message is an incoming message.
type Message struct {
	Topic   string
	Payload []byte
	// Truncated means that the payload was longer than Options.MaxPayload. More
	// than that many bytes are then in Payload, but not all.
	Truncated     bool
	Retained      bool
	ResponseTopic string
	Correlation   []byte
	// Age is how old the message may be, if the line is known to have held it up.
	Age time.Duration
	// Expires is zero unless the sender gave a message expiry. It allows for Age.
	Expires time.Time
	// Late means that the message came during or after a stall, before a ping sent
	// after that had returned. One that is not late left the broker at most a
	// quarter of the keep-alive plus five seconds ago.
	Late bool
}

// Ack is a broker's PUBACK.
type Ack struct {
	ID     uint16
	Reason Reason
}

var errMalformed = errors.New("the broker sent a malformed packet; is this an MQTT port?")

// readPacket returns a packet's first byte and at most limit bytes of its body,
// and skips the rest. The body is valid until the next read.
func readPacket(r *bufio.Reader, limit int) (header byte, body []byte, truncated bool, err error) {
	if header, err = r.ReadByte(); err != nil {
		return 0, nil, false, err
	}
	length := 0
	for shift := 0; ; shift += 7 {
		digit, err := r.ReadByte()
		if err != nil {
			return 0, nil, false, err
		}
		if length |= int(digit&0x7f) << shift; digit < 0x80 {
			break
		} else if shift == 21 {
			return 0, nil, false, errMalformed
		}
	}
	if length <= min(r.Size(), limit) {
		if body, err = r.Peek(length); err == nil {
			_, err = r.Discard(length)
		}
		return header, body, false, err
	}
	body = make([]byte, min(length, limit))
	if _, err = io.ReadFull(r, body); err == nil {
		_, err = r.Discard(length - len(body))
	}
	return header, body, length > limit, err
}

// unpack decodes a body with the library, which trusts its input more than we can.
func unpack(decode func(*bytes.Buffer) error, body []byte) (err error) {
	defer func() {
		if recover() != nil {
			err = errMalformed
		}
	}()
	if err := decode(bytes.NewBuffer(bytes.Clone(body))); err != nil {
		return fmt.Errorf("%w (%w)", errMalformed, err)
	}
	return nil
}

func decodeAck(body []byte) (Ack, error) {
	if len(body) < 2 {
		return Ack{}, errMalformed
	}
	ack := Ack{ID: binary.BigEndian.Uint16(body)}
	if len(body) > 2 {
		ack.Reason = Reason(body[2])
	}
	return ack, nil
}
