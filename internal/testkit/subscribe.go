package testkit

import (
	"bufio"
	"crypto/rand"
	"net"
	"testing"

	"github.com/eclipse/paho.golang/packets"
)

// Subscribe passes on the payloads of a topic at QoS 0 until the test ends. It is
// for runs of a million messages, for which [Client] is too slow under the race
// detector. Mosquitto drops nothing for it, given max_queued_messages 0.
func Subscribe(t testing.TB, address, filter string, handle func(payload []byte)) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	Must(t, err)
	reader := bufio.NewReaderSize(conn, 1<<16)
	for _, request := range []packets.Packet{
		&packets.Connect{ProtocolName: "MQTT", ProtocolVersion: 5, CleanStart: true, ClientID: rand.Text(), Properties: &packets.Properties{}},
		&packets.Subscribe{PacketID: 1, Subscriptions: []packets.SubOptions{{Topic: filter}}, Properties: &packets.Properties{}},
	} {
		_, err = request.WriteTo(conn)
		Must(t, err)
		_, err = packets.ReadPacket(reader)
		Must(t, err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for packet, err := packets.ReadPacket(reader); err == nil; packet, err = packets.ReadPacket(reader) {
			if message, ok := packet.Content.(*packets.Publish); ok {
				handle(message.Payload)
			}
		}
	}()
	t.Cleanup(func() {
		conn.Close()
		<-done
	})
}
