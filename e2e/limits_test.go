package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"edgebridge/internal/testkit"
)

func dialTCP(t *testing.T, address string) net.Conn {
	conn, err := net.Dial("tcp", address)
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	return conn
}

// rawClient connects and subscribes, and then reads only if the test does.
func rawClient(t *testing.T, address, id, filter string) (net.Conn, error) {
	conn := dialTCP(t, address)
	for _, request := range []packets.Packet{
		&packets.Connect{ProtocolName: "MQTT", ProtocolVersion: 5, CleanStart: true, ClientID: id, KeepAlive: 600, Properties: &packets.Properties{}},
		&packets.Subscribe{PacketID: 1, Subscriptions: []packets.SubOptions{{Topic: filter, QoS: 1}}, Properties: &packets.Properties{}},
	} {
		if _, err := request.WriteTo(conn); err != nil {
			return nil, err
		} else if _, err := packets.ReadPacket(conn); err != nil {
			return nil, err
		}
	}
	return conn, nil
}

func TestTheEmbeddedBrokersLimits(t *testing.T) {
	t.Parallel()
	address, device := testkit.FreeAddress(t), startCounter(t)
	g := startGateway(t, "broker: {listen: "+address+"}\n"+device.entry())
	g.waitMetric("link_up", is(1))
	g.waitMetric("mqtt_connected", is(1))

	_, err := rawClient(t, address, "never acknowledges", counted)
	testkit.Must(t, err)
	device.report(t, 8300)
	g.waitMetric(`dropped_total{reason="embedded_broker"}`, atLeast(8300-8192))

	var last net.Conn
	for i := range 254 {
		last, err = rawClient(t, address, fmt.Sprint(i), "nothing")
		testkit.Must(t, err)
	}
	_, err = rawClient(t, address, "the 257th", "nothing")
	testkit.Equal(t, "one more is turned away", err != nil, true)
	_, err = last.Write([]byte{0x30, 0x81, 0x80, 0x80, 0x08}) // the start of a packet of 16 MiB and a byte
	testkit.Must(t, err)
	_, err = io.ReadAll(last)
	testkit.Must(t, err)
}

func TestSlowHTTPClientsAreClosed(t *testing.T) {
	t.Parallel()
	g := startGateway(t, fmt.Sprintf("broker: {listen: %q}\ndevices: []", testkit.FreeAddress(t)))
	began := time.Now()
	for range 64 {
		fmt.Fprint(dialTCP(t, g.http), "GET /healthz HTTP/1.1\r\n")
	}
	next := dialTCP(t, g.http)
	fmt.Fprint(next, "GET /healthz HTTP/1.0\r\n\r\n")
	answer, err := bufio.NewReader(next).ReadString('\n')
	testkit.Must(t, err)
	testkit.Contains(t, answer, "200")
	testkit.Equal(t, "the 65th waited until the others were closed", time.Since(began) >= 5*time.Second, true)
}

func TestAWorkingConnectionIsKeptWhenAnEarlierBrokerReturns(t *testing.T) {
	t.Parallel()
	first, second, device := testkit.StartMosquitto(t), testkit.StartMosquitto(t), startCounter(t)
	network := testkit.StartProxy(t, first.Address)
	before, after := testkit.Connect(t, first.URL, root+"/#"), testkit.Connect(t, second.URL, root+"/#")
	shared := testkit.Connect(t, second.URL, "$share/group/edgebridge/+/+/state/#")
	g := startGateway(t, fmt.Sprintf("mqtt: {url: [%s, %s]}\n%s", network.Address, second.URL, device.entry()))
	before.WaitPayload(root+"/status", "online")
	network.Cut()
	after.WaitPayload(root+"/status", "online")
	before.WaitPayload(root+"/status", "offline")
	g.waitMetric("link_up", is(1))
	shared.WaitValue(counted, fmt.Sprint(device.report(t, 10)))
	testkit.Equal(t, "connections", strings.Count(g.Stderr.String(), "connected to the broker"), 2)
}
