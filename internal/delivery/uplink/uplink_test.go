package uplink

import (
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"go.uber.org/goleak"

	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/spool"
	"edgebridge/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// oddBroker behaves as no well-configured Mosquitto does.
type oddBroker struct {
	// connack answers a CONNECT; nil accepts with a window of 10.
	connack func(*packets.Connect) []byte
	// publish handles a message, and returns false to hang up.
	publish func(conn net.Conn, message *packets.Publish) bool

	mu    sync.Mutex
	taken []string
}

func (b *oddBroker) accept(conn net.Conn, message *packets.Publish) bool {
	b.mu.Lock()
	if message.Topic != "status" {
		b.taken = append(b.taken, message.Topic)
	}
	b.mu.Unlock()
	return message.QoS == 0 || answer(conn, message, 0)
}

func answer(conn net.Conn, message *packets.Publish, reason byte) bool {
	_, err := conn.Write([]byte{0x40, 3, byte(message.PacketID >> 8), byte(message.PacketID), reason})
	return err == nil
}

func (b *oddBroker) serve(conn net.Conn) {
	defer conn.Close()
	for open := true; open; {
		packet, err := packets.ReadPacket(conn)
		if err != nil {
			return
		}
		switch content := packet.Content.(type) {
		case *packets.Connect:
			reply := []byte{0x20, 6, 0, 0, 3, 0x21, 0, 10}
			if b.connack != nil {
				reply = b.connack(content)
			}
			_, err = conn.Write(reply)
			open = err == nil
		case *packets.Publish:
			open = b.publish(conn, content)
		case *packets.Disconnect:
			return
		}
	}
}

// firstDeliveries waits for the last topic and returns all without repeats.
func (b *oddBroker) firstDeliveries(t *testing.T, last string) (topics []string) {
	testkit.WaitFor(t, "the message "+last, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		topics = nil
		for _, topic := range b.taken {
			if !slices.Contains(topics, topic) {
				topics = append(topics, topic)
			}
		}
		return slices.Contains(topics, last)
	})
	return topics
}

type running struct {
	*Uplink
	drops drop.Counter
	log   testkit.Output
}

// start queues messages with the topics 0 to count-1, and connects.
func (b *oddBroker) start(t *testing.T, count int, before func(*running)) *running {
	t.Parallel()
	if b.publish == nil {
		b.publish = b.accept
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serving.Go(func() { b.serve(conn) })
		}
	})
	r := &running{}
	r.Uplink = New(Options{
		Config:      config.MQTT{URLs: []string{"mqtt://" + listener.Addr().String()}, ClientID: "c", QoS: 1, KeepAlive: time.Minute},
		StatusTopic: "status", SpoolBytes: 1 << 20, Drops: &r.drops, Logger: slog.New(slog.NewTextHandler(&r.log, nil)),
	})
	var batch spool.Batch
	for i := range count {
		batch.Add([]byte(strconv.Itoa(i)), []byte("x"), true)
	}
	r.Queue(spool.Readings, &batch)
	if before != nil {
		before(r)
	}
	r.Start()
	t.Cleanup(func() {
		r.Close()
		listener.Close()
		serving.Wait()
	})
	return r
}

func TestPublishingIsPipelinedAndSurvivesAcksOutOfOrder(t *testing.T) {
	b := &oddBroker{}
	var held []*packets.Publish
	// Nothing is acknowledged until the window is full, so one message at a time would hang.
	b.publish = func(conn net.Conn, message *packets.Publish) bool {
		b.accept(conn, &packets.Publish{Topic: message.Topic})
		if held = append(held, message); len(held) == 10 || string(message.Payload) == "offline" {
			for _, message := range slices.Backward(held) {
				answer(conn, message, 0)
			}
			held = nil
		}
		return true
	}
	r := b.start(t, 99, nil)
	testkit.WaitFor(t, "an empty spool", func() bool { return r.Stats().Published == 100 && r.Stats().Spool.Messages == 0 })
	for i, topic := range b.firstDeliveries(t, "98") {
		testkit.Equal(t, "topic", topic, strconv.Itoa(i))
	}
}

func TestResultsAndStatusDoNotWaitBehindTheBacklog(t *testing.T) {
	b := &oddBroker{}
	b.start(t, 500, func(r *running) {
		r.Reply("result", nil, nil)
		r.Retain("meta", []byte("x"))
	})
	testkit.Equal(t, "first messages", fmt.Sprint(b.firstDeliveries(t, "499")[:3]), "[meta result 0]")
}

func TestAMessageThatTheBrokerCannotTakeIsSkipped(t *testing.T) {
	for name, refuse := range map[string]func(net.Conn, *packets.Publish) bool{
		"refused": func(conn net.Conn, m *packets.Publish) bool { return answer(conn, m, 0x87) },
		"hangs up with a reason": func(conn net.Conn, _ *packets.Publish) bool {
			_, err := conn.Write([]byte{0xe0, 1, 0x95})
			return err == nil && drain(conn)
		},
		"hangs up without a cause": func(net.Conn, *packets.Publish) bool { return false },
	} {
		t.Run(name, func(t *testing.T) {
			b := &oddBroker{}
			b.publish = func(conn net.Conn, message *packets.Publish) bool {
				if message.Topic == "3" {
					return refuse(conn, message)
				}
				return b.accept(conn, message)
			}
			r := b.start(t, 7, nil)
			testkit.Equal(t, "delivered", fmt.Sprint(b.firstDeliveries(t, "6")), "[0 1 2 4 5 6]")
			testkit.WaitFor(t, "the drop to be counted", func() bool { return r.drops.Count(drop.Refused) == 1 })
		})
	}
}

// drain reads until the client closes, so that what was sent to it is not lost in a reset.
func drain(conn net.Conn) bool {
	for {
		if _, err := packets.ReadPacket(conn); err != nil {
			return false
		}
	}
}

func TestTroubleThatPassesLosesNothing(t *testing.T) {
	b := &oddBroker{}
	var troubles sync.Map
	b.publish = func(conn net.Conn, message *packets.Publish) bool {
		_, again := troubles.LoadOrStore(message.Topic, true)
		switch {
		case !again && message.Topic == "2":
			return answer(conn, message, 0x97) && drain(conn)
		case !again && (message.Topic == "4" || message.Topic == "5"):
			return false
		default:
			return b.accept(conn, message)
		}
	}
	r := b.start(t, 7, nil)
	testkit.Equal(t, "delivered", fmt.Sprint(b.firstDeliveries(t, "6"), r.drops.Count(drop.Refused)), "[0 1 2 3 4 5 6] 0")
}

func TestABrokerThatRefusesTheWillsRetainAndQoS(t *testing.T) {
	b := &oddBroker{connack: func(connect *packets.Connect) []byte {
		switch {
		case connect.WillRetain:
			return []byte{0x20, 3, 0, 0x9a, 0}
		case connect.WillQOS > 0:
			return []byte{0x20, 3, 0, 0x9b, 0}
		default:
			return []byte{0x20, 3, 0, 0, 0}
		}
	}}
	b.publish = func(conn net.Conn, m *packets.Publish) bool { return !m.Retain && m.QoS == 0 && b.accept(conn, m) }
	b.start(t, 300, nil)
	testkit.Equal(t, "delivered", len(b.firstDeliveries(t, "299")), 300)
}

func TestRefusalsNameTheirCause(t *testing.T) {
	for want, reply := range map[string]string{
		"speaks only MQTT 3.1.1": "\x20\x02\x00\x01", "user name or password": "\x20\x03\x00\x86\x00",
		"is this an MQTT port?": "HTTP/1.1 400 Bad Request\r\n\r\n", "same client id": "\x20\x03\x00\x00\x00\xe0\x01\x8e",
	} {
		t.Run(want, func(t *testing.T) {
			r := (&oddBroker{connack: func(*packets.Connect) []byte { return []byte(reply) }}).start(t, 0, nil)
			r.log.WaitFor(t, want)
			testkit.WaitFor(t, "the reason in the statistics", func() bool { return strings.Contains(r.Stats().Reason, want) })
		})
	}
}
