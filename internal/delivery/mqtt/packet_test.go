package mqtt

import (
	"bytes"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.golang/packets"
	packets311 "github.com/eclipse/paho.mqtt.golang/packets"
	"pgregory.net/rapid"

	"edgebridge/config"
	"edgebridge/internal/testkit"
)

func TestTheLibraryDecodesOurPublish(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sent := Publish{
			Topic: []byte(rapid.StringMatching(`[a-z/]{1,200}`).Draw(t, "topic")), Payload: make([]byte, rapid.IntRange(0, 20_000).Draw(t, "size")),
			Correlation: rapid.SliceOfN(rapid.Byte(), 0, 200).Draw(t, "correlation"), ResponseTopic: []byte(rapid.StringMatching(`[a-z]*`).Draw(t, "response")),
			Retain: rapid.Bool().Draw(t, "retain"), ID: rapid.Uint16().Draw(t, "id"), Expiry: rapid.Uint32().Draw(t, "expiry"),
		}
		encoded := sent.appendTo(nil, V5)
		packet, err := packets.ReadPacket(bytes.NewReader(encoded))
		if err != nil || len(encoded) != sent.Size() {
			t.Fatalf("%d bytes, Size says %d: %v", len(encoded), sent.Size(), err)
		}
		got := packet.Content.(*packets.Publish)
		if got.Topic != string(sent.Topic) || !bytes.Equal(got.Payload, sent.Payload) || got.Retain != sent.Retain || got.PacketID != sent.ID ||
			!bytes.Equal(got.Properties.CorrelationData, sent.Correlation) || got.Properties.ResponseTopic != string(sent.ResponseTopic) ||
			sent.Expiry != 0 && *got.Properties.MessageExpiry != sent.Expiry {
			t.Fatalf("got %v", got)
		}
		old, err := packets311.ReadPacket(bytes.NewReader(sent.appendTo(nil, V311)))
		if got, _ := old.(*packets311.PublishPacket); err != nil || got.TopicName != string(sent.Topic) || !bytes.Equal(got.Payload, sent.Payload) || got.Retain != sent.Retain || got.MessageID != sent.ID {
			t.Fatalf("in 3.1.1: got %v, %v", got, err)
		}
	})
}

func connOn(socket net.Conn, stream io.ReadWriter) *Conn {
	c := newConn(stream, socket, "broker", 100)
	c.timing = newTiming(20*time.Second, time.Now(), time.Now())
	return c
}

func TestStallsAndOversizeMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, broker := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, broker) }()
		messages, ended := make(chan Message, 1), make(chan error)
		go func() { ended <- connOn(near, near).Serve(Handler{Message: func(m Message) { messages <- m }}) }()
		after := func(wait time.Duration, size int) Message {
			<-time.After(wait)
			_, err := broker.Write((&Publish{Topic: []byte("t"), Payload: make([]byte, size)}).appendTo(nil, V5))
			testkit.Must(t, err)
			return <-messages
		}
		testkit.Equal(t, "late after a quiet spell", after(7*time.Second, 1).Late, false)
		testkit.Equal(t, "late after an unanswered ping", after(14*time.Second, 1).Late, true)
		pong := func() {
			synctest.Wait()
			_, err := broker.Write([]byte{0xd0, 0, 0xd0, 0})
			testkit.Must(t, err)
		}
		pong()
		testkit.Equal(t, "late after the answers to pings from during the stall", after(time.Millisecond, 1).Late, true)
		pong()
		testkit.Equal(t, "late after the answer to a ping from after it", after(time.Millisecond, 1).Late, false)
		huge := after(0, 5<<20)
		testkit.Equal(t, "cut short", huge.Truncated && len(huge.Payload) > 100 && len(huge.Payload) < 1<<20, true)
		testkit.Equal(t, "the next is whole", len(after(0, 100).Payload), 100)
		testkit.Contains(t, (<-ended).Error(), "has not answered for 20s")
	})
}

// FuzzBrokerStream reads anything as a broker's side of a connection.
func FuzzBrokerStream(f *testing.F) {
	publish := (&Publish{Topic: []byte("a/b"), Payload: []byte("1"), Correlation: []byte{1}, ResponseTopic: []byte("r"), ID: 3}).appendTo(nil, V5)
	f.Add(append([]byte{0x20, 6, 0, 0, 3, 0x21, 0, 20, 0x40, 2, 0, 1, 0x90, 4, 255, 255, 0, 1, 0xd0, 0}, append(publish, 0xe0, 1, 0x8e)...), false)
	f.Add([]byte{0x20, 2, 0, 0, 0x90, 3, 255, 255, 0x80, 0x31, 4, 0, 1, 97, 49}, true)
	f.Fuzz(func(t *testing.T, stream []byte, old bool) {
		socket, far := net.Pipe()
		defer socket.Close()
		defer far.Close()
		c := connOn(socket, struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(stream), io.Discard})
		limits := Limits{Version: V5, QoS1: true, Retain: true}
		if old {
			limits.Version = V311
		}
		if c.greet(Options{Config: config.MQTT{KeepAlive: time.Minute}}, limits) != nil {
			return
		}
		if c.Limits.InFlight < 1 || c.timing.keepAlive < time.Second {
			t.Fatalf("unusable limits %+v", c.Limits)
		}
		if err := c.read(Handler{Message: func(m Message) {
			if len(m.Payload) > c.maxPayload && !m.Truncated {
				t.Fatal("an oversize payload is not marked")
			}
		}}); err == nil {
			t.Fatal("the stream ended without an error")
		}
	})
}

func TestEveryFailureOfMQTT5HasAVerdict(t *testing.T) {
	for code := Reason(0x80); code <= 0xa2; code++ {
		if _, decided := reasons[code]; !decided {
			t.Errorf("%#x is not in the table", byte(code))
		}
	}
	testkit.Equal(t, "an unknown code", Reason(0xee).Verdict(), Park)
}

func TestAPortThatIsNotMQTTIsNamed(t *testing.T) {
	c := connOn(nil, struct {
		io.Reader
		io.Writer
	}{bytes.NewReader([]byte("HTTP/1.1 400 Bad Request\r\n\r\n")), io.Discard})
	testkit.Contains(t, c.greet(Options{}, Limits{Version: V5}).Error(), "is this an MQTT port?")
}
