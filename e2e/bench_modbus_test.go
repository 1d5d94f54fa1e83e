package e2e

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// modbusUnit answers any read over Modbus TCP. One register in every so many changes each time.
func modbusUnit(changingEvery int, served *atomic.Int64) sim.Serve {
	return func(_ context.Context, conn io.ReadWriteCloser) {
		request := make([]byte, 12)
		for round := 0; ; round++ {
			if _, err := io.ReadFull(conn, request); err != nil {
				return
			}
			count := int(request[11])
			reply := []byte{request[0], request[1], 0, 0, 0, byte(3 + 2*count), request[6], request[7], byte(2 * count)}
			for i := range count {
				value := 2300 + i
				if i%changingEvery == 0 {
					value += round
				}
				reply = append(reply, byte(value>>8), byte(value))
			}
			served.Add(int64(count))
			if _, err := conn.Write(reply); err != nil {
				return
			}
		}
	}
}

func modbusFleet(changingEvery int) func(*testing.B, func(string, float64)) {
	const units, registers, measured = 250, 100, 10 * time.Second
	return func(b *testing.B, report func(string, float64)) {
		sheet := "name,table,address,type,scale,unit\n"
		for i := range registers {
			sheet += fmt.Sprintf("value%d,holding,%[1]d,uint16,0.1,V\n", i)
		}
		var served atomic.Int64
		file := testkit.WriteFile(b, "map.csv", sheet)
		configuration := fmt.Sprintf("mqtt: {url: %s, qos: 1}\ndevices:\n", benchBroker(b, 1000).URL)
		for i := range units {
			link := onTCP(b, sim.Device{Serve: modbusUnit(changingEvery, &served)}).Link
			configuration += fmt.Sprintf("- {name: u%d, protocol: modbus, link: %s, poll: 1s, options: {map: %q}}\n", i, link, file)
		}
		g := startGateway(b, configuration)
		testkit.WaitFor(b, "the units", func() bool { return strings.Count(g.Stderr.String(), "device is online") >= units })
		<-time.After(3 * time.Second) // the first readings are all new
		began, cpu, first := time.Now(), cpuTime(b, g.PID()), served.Load()
		<-time.After(measured)
		report("%core", 100*float64(cpuTime(b, g.PID())-cpu)/float64(time.Since(began)))
		report("registers/s", float64(served.Load()-first)/time.Since(began).Seconds())
		report("MB", peakMegabytes(b, g.PID()))
		// The first reading of every register is new, and one in so many of the later ones.
		changed := units*registers + (served.Load()-units*registers)/int64(changingEvery)
		report("%published", 100*g.mustMetric("mqtt_published_total")/float64(changed))
		report("dropped", g.mustMetric("dropped_total")-g.mustMetric(`dropped_total{reason="log_line"`))
	}
}

func BenchmarkModbusFleet(b *testing.B) {
	cases := []measurement{{"tenth-changing", modbusFleet(10)}, {"all-changing", modbusFleet(1)}}
	f := rounds(b, cases...)
	for _, c := range cases {
		verdict("250 Modbus units, "+c.name+", % of a core", f.median(c.name+" %core"), "<=", 25)
		verdict("250 Modbus units, "+c.name+", MB", f.median(c.name+" MB"), "<=", 80)
	}
}
