package modbus

import (
	"fmt"
	"testing"
	"time"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/internal/testkit"
)

// These figures are taken on the simulated clock, so the machine's load cannot move them.

const (
	byteTime       = 10 * time.Second / 9600
	frameGap       = 385 * time.Second / 96000 // 3.5 characters of 11 bits
	blockRegisters = 20
)

// readsPerSecond polls ten units of two blocks as fast as possible, and counts the reads of the first nine.
func readsPerSecond(t *testing.T, lastIsDead bool) (nine, all float64) {
	const warmUp, measured = 150 * time.Second, 150 * time.Second
	onBench(t, framingRTU, func(_ *testing.T, b *bench) {
		b.line.ByteTime = byteTime
		b.setFate(func(r simulator.Request) simulator.Fate {
			return simulator.Fate{Delay: frameGap, LoseRequest: lastIsDead && r.Unit == 10}
		})
		var entries []string
		for id := 1; id <= 10; id++ {
			b.line.Units[byte(id)] = new(simulator.Unit).Put(holding, 0, countUp(0x4141, blockRegisters)...).Put(holding, 100, countUp(0x4242, blockRegisters)...)
			entries = append(entries, unitEntry(id, "baud: 9600, poll: 10ms,", holdingRows("name: a, address: 0, type: string20", "name: b, address: 100, type: string20")))
		}
		f := b.startFleet(entries...)
		count := func(units int) (reads float64) {
			for id := 1; id <= units; id++ {
				reads += float64(len(f.values(fmt.Sprintf("u%d/a", id))) + len(f.values(fmt.Sprintf("u%d/b", id))))
			}
			return reads
		}
		pass(warmUp)
		nine, all = count(9), count(10)
		pass(measured)
		nine, all = (count(9)-nine)/measured.Seconds(), (count(10)-all)/measured.Seconds()
	})
	return nine, all
}

func TestUseOfTheWire(t *testing.T) {
	t.Parallel()
	const requestBytes, replyBytes = 8, 5 + 2*blockRegisters
	allowed := 1 / ((requestBytes+replyBytes)*byteTime + 2*frameGap).Seconds()
	_, healthy := readsPerSecond(t, false)
	withDead, _ := readsPerSecond(t, true)
	t.Logf("the wire allows %.2f reads/s; polling reaches %.2f (%.1f%%); beside a dead unit %.2f (%.1f%% less)", allowed, healthy, 100*healthy/allowed, withDead, 100*(1-withDead/healthy))
	testkit.Equal(t, "polling reaches 90% of the wire, and keeps its silences", healthy >= 0.9*allowed && healthy <= 1.001*allowed, true)
	testkit.Equal(t, "a dead unit costs under 10%", withDead > 0.9*healthy, true)
}
