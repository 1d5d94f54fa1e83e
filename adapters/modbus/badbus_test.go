package modbus

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

var seeds = flag.Uint64("seeds", 12, "how many bad buses TestABadBusNeverMisleads tries")

// Every value says whose it is: unit × 10000 + address × 1000 + a version.
func stamped(unit, address, version int) uint16 {
	return uint16(unit*10000 + address*1000 + version%1000)
}

func badLuck(random *rand.Rand, timeout time.Duration) (fate simulator.Fate) {
	happens := func(percent int) bool { return random.IntN(100) < percent }
	upTo := func(longest time.Duration) time.Duration { return time.Duration(random.Int64N(int64(longest))) }
	fate.LoseRequest, fate.LoseReply, fate.Delay = happens(4), happens(4), upTo(timeout/20)
	if happens(6) {
		fate.Delay = upTo(3 * timeout)
	}
	if fate.Double = happens(8); happens(50) {
		fate.DoubleAfter = upTo(timeout / 2)
	}
	if happens(30) {
		fate.Piece = 1 + random.IntN(6)
	}
	return fate
}

// Three units have blocks that all look alike on the wire, and one register that they lack.
func TestABadBusNeverMisleads(t *testing.T) {
	t.Parallel()
	var readings, confirmed, unconfirmed atomic.Int64
	for seed := range *seeds {
		framing := []string{framingRTU, framingRTU, framingRTU, framingTCP}[seed%4]
		onBench(t, framing, func(t *testing.T, b *bench) {
			luck := rand.New(rand.NewPCG(seed, 0))
			b.line.Echo = framing == framingRTU && seed%2 == 0
			b.setFate(func(simulator.Request) simulator.Fate { return badLuck(luck, time.Second) })
			rows := holdingRows(append(numbered(0, 2, 4, 9), "name: r6, address: 6, type: uint16, writable: true", "name: go, address: 8, type: uint16, action: true, value: 1")...)
			var entries []string
			for id := 1; id <= 3; id++ {
				unit, version := new(simulator.Unit), 0
				for address := range 9 {
					unit.Put(holding, address, stamped(id, address%7, 0))
				}
				unit.Before = func(simulator.Request) byte {
					version++
					unit.Put(holding, 2, stamped(id, 2, version))
					return 0
				}
				b.line.Units[byte(id)] = unit
				entries = append(entries, unitEntry(id, "poll: 1s, timeout: 1s,", "framing: "+framing+", "+rows))
			}
			f := b.startFleet(entries...)
			var users sync.WaitGroup
			for id := 1; id <= 3; id++ {
				users.Go(func() {
					unit, name, random := b.line.Units[byte(id)], fmt.Sprint("u", id), rand.New(rand.NewPCG(seed, uint64(id)))
					for range 30 {
						<-time.After(time.Duration(random.IntN(3)) * time.Second)
						// Few different values, so that the replies to two writes are often equal.
						value, writes := stamped(id, 6, random.IntN(2)), unit.Writes()
						verb, path, input := point.VerbSet, "r6", fmt.Sprint(value)
						if random.IntN(2) == 0 {
							verb, path, input = point.VerbCall, "go", ""
						}
						if f.do(name, verb, path, input).Err != nil {
							unconfirmed.Add(1)
						} else if confirmed.Add(1); unit.Writes() == writes || verb == point.VerbSet && unit.Get(holding, 6, 1)[0] != value {
							t.Errorf("seed %d: %s %s %s on %s was confirmed, but did not happen", seed, verb, path, input, name)
						}
					}
				})
			}
			users.Wait()
			for id := 1; id <= 3; id++ {
				for _, address := range []int{0, 2, 4, 6, 9} {
					for _, value := range f.values(fmt.Sprintf("u%d/r%d", id, address)) {
						if n, isNumber := value.Int(); isNumber && readings.Add(1) > 0 && int(n)/1000 != 10*id+address {
							t.Fatalf("seed %d: register %d of unit %d was published as %d", seed, address, id, n)
						}
					}
				}
			}
		})
	}
	t.Logf("%d readings; %d writes confirmed and %d not", readings.Load(), confirmed.Load(), unconfirmed.Load())
	testkit.Equal(t, "the bus was usable, and bad", readings.Load() > 100*int64(*seeds) && confirmed.Load() > 20*int64(*seeds) && unconfirmed.Load() > 0, true)
}
