package modbus

import (
	"context"
	"fmt"
	"io"
	"slices"
	"testing"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/internal/cli/probe"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// probe hears the bench's line only with these serial settings.
func (b *bench) probe(request probe.Request, baud int, parity point.Parity) string {
	var heard bool
	b.setFate(func(simulator.Request) simulator.Fate { return simulator.Fate{LoseRequest: !heard} })
	request.Protocols, request.Progress = append(request.Protocols, Protocol()), func(int, int, string) {}
	request.Dial = func(_ context.Context, settings point.Settings, port int) (io.ReadWriteCloser, error) {
		b.mu.Lock()
		defer b.mu.Unlock()
		heard = settings.Baud == baud && settings.Parity == parity
		return b.socket.Dial(port)
	}
	found, err := probe.Identify(b.t.Context(), request)
	b.socket.Unplug()
	b.socket.PlugIn()
	testkit.Equal(b.t, "a write was sent", slices.ContainsFunc(b.requests, isWrite), false)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(found.Baud, " ", found.Parity, " ", found.Options, found.Others)
}

func TestProbeFindsTheRateParityAndUnits(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		const port = "/dev/never-opened"
		b.line.Echo, b.line.Units = true, map[byte]*simulator.Unit{7: simulator.NewMeter(), 126: simulator.NewInverter().Unit, 33: b.Unit}
		withOthers := probe.Request{Link: port, Protocols: []point.Protocol{{Name: "other", Baud: 115200, Recognise: func([]byte) bool { return false }}}}
		testkit.Contains(t, b.probe(withOthers, 2400, point.ParityEven), "--protocol modbus --units 1-247")
		testkit.Equal(t, "other units were asked before Modbus was known", slices.ContainsFunc(b.requests, func(r simulator.Request) bool { return r.Unit != 1 }), false)
		testkit.Equal(t, "chosen", b.probe(probe.Request{Link: port}, 2400, point.ParityEven), "2400 even {unit_id: 126}[{unit_id: 7}]")
		testkit.Equal(t, "with units", b.probe(probe.Request{Link: port, Baud: 300, Addresses: []int{32, 33}}, 300, point.ParityOdd), "300 odd {unit_id: 33}[]")
		b.line.Units[1] = b.Unit
		testkit.Equal(t, "not chosen", b.probe(withOthers, 19200, ""), "19200  {unit_id: 126}[{unit_id: 1} {unit_id: 7}]")
		testkit.Equal(t, "behind a serial server", b.probe(probe.Request{Link: "tcp://192.0.2.1", Addresses: []int{7}}, 0, ""), "0  {unit_id: 7, framing: rtu}[]")
	})
}

func TestProbeOnTCP(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		request := probe.Request{Link: "tcp://192.0.2.1"}
		b.line.Gateway, b.line.Units = true, map[byte]*simulator.Unit{}
		testkit.Contains(t, b.probe(request, 0, ""), "a Modbus gateway answers, but none of its units")
		b.line.Units[71] = simulator.NewInverter().Unit
		testkit.Equal(t, "behind a gateway", b.probe(request, 0, ""), "0  {unit_id: 71}[]")
		for _, id := range usualUnits {
			b.line.Units[byte(id)] = b.Unit
		}
		testkit.Equal(t, "one device under every id", b.probe(request, 0, ""), "0  {unit_id: 1}[]")
	})
}

func FuzzRepliesIn(f *testing.F) {
	f.Add(simulator.Sealed(1, 0x83, 2))
	f.Add(append(greeting(1, false), 0, 1, 0, 0, 0, 3, 1, 0x83, 2))
	f.Fuzz(func(t *testing.T, heard []byte) {
		for _, rtu := range []bool{false, true} {
			for _, pdu := range repliesIn(heard, rtu) {
				testkit.Equal(t, "a reply has a refusal or two registers", len(pdu) == 2 || len(pdu) == 6, true)
			}
		}
	})
}
