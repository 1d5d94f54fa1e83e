package mqtt

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

func TestTheLibraryDecodesOurPublish(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sent := Publish{
			Topic: []byte(rapid.StringMatching(`[a-z/]{1,200}`).Draw(t, "topic")), Payload: make([]byte, rapid.IntRange(0, 20_000).Draw(t, "size")),
			Correlation: rapid.SliceOfN(rapid.Byte(), 0, 200).Draw(t, "correlation"), ResponseTopic: []byte(rapid.StringMatching(`[a-z]*`).Draw(t, "response")),
			Retain: rapid.Bool().Draw(t, "retain"), ID: rapid.Uint16().Draw(t, "id"), Expiry: rapid.Uint32().Draw(t, "expiry"),
		}
		encoded := sent.Append(nil)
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
	})
}

func connOn(socket net.Conn, stream io.ReadWriter) *Conn {
	return &Conn{stream: stream, socket: socket, reader: bufio.NewReader(stream), peer: "broker", keepAlive: 20 * time.Second, maxPayload: 100, epoch: time.Now()}
}

func TestStallsAndOversizeMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, broker := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, broker) }()
		messages, ended := make(chan Message, 1), make(chan error)
		go func() { ended <- connOn(near, near).Serve(Handler{Message: func(m Message) { messages <- m }}) }()
		after := func(wait time.Duration, size int) Message {
			<-time.After(wait)
			_, err := broker.Write((&Publish{Topic: []byte("t"), Payload: make([]byte, size)}).Append(nil))
			testkit.Must(t, err)
			return <-messages
		}
		testkit.Equal(t, "late after a quiet spell", after(7*time.Second, 1).Late, false)
		testkit.Equal(t, "late after an unanswered ping", after(14*time.Second, 1).Late, true)
		testkit.Equal(t, "late once it has caught up", after(2*time.Second, 1).Late, false)
		huge := after(0, 5<<20)
		testkit.Equal(t, "cut short", huge.Truncated && len(huge.Payload) > 100 && len(huge.Payload) < 1<<20, true)
		testkit.Equal(t, "the next is whole", len(after(0, 100).Payload), 100)
		testkit.Contains(t, (<-ended).Error(), "has not answered for 20s")
	})
}

// FuzzBrokerStream reads anything as a broker's side of a connection.
func FuzzBrokerStream(f *testing.F) {
	publish := (&Publish{Topic: []byte("a/b"), Payload: []byte("1"), Correlation: []byte{1}, ResponseTopic: []byte("r"), ID: 3}).Append(nil)
	f.Add(append([]byte{0x20, 6, 0, 0, 3, 0x21, 0, 20, 0x40, 2, 0, 1, 0x90, 4, 255, 255, 0, 1, 0xd0, 0}, append(publish, 0xe0, 1, 0x8e)...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		socket, far := net.Pipe()
		defer socket.Close()
		defer far.Close()
		c := connOn(socket, struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(stream), io.Discard})
		if c.readConnack(Limits{QoS1: true, Retain: true}) != nil {
			return
		}
		if c.Limits.InFlight < 1 || c.keepAlive < time.Second {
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
