package modbus

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/bridge"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestALateReplyIsNeverItsNeighboursValue(t *testing.T) {
	// Replies that are late for the retry too, and one that is in time for it.
	for _, delay := range []time.Duration{1100 * time.Millisecond, 2100 * time.Millisecond, 6 * time.Second} {
		t.Run(delay.String(), func(t *testing.T) {
			inBothFramings(t, func(t *testing.T, b *bench) {
				b.Put(holding, 0, countUp(100, 5)...)
				rig := b.start("poll: 1s,", holdingRows(numbered(0, 2, 4)...))
				pass(1500 * time.Millisecond)
				late := true
				b.setFate(func(simulator.Request) (fate simulator.Fate) {
					if fate.Delay = 20 * time.Millisecond; late {
						fate.Delay, late = delay, false
					}
					return fate
				})
				pass(time.Minute)
				b.Put(holding, 4, 204)
				rig.WaitValue("r4", "204")
				for path, want := range map[string]string{"r0": "[100]", "r2": "[102]", "r4": "[104 204]"} {
					values := slices.DeleteFunc(rig.Values(path), func(value string) bool { return value == "null" })
					testkit.Equal(t, path, fmt.Sprint(slices.Compact(values)), want)
				}
			})
		})
	}
}

func TestOneLostFenceDoesNotShortenTheWaitForLateReplies(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 100).Put(holding, 2, 102)
		rig := b.start("poll: 24h,", holdingRows(numbered(0, 2)...))
		pass(time.Minute)
		rig.Get("r0").OK()
		rig.Get("r0").OK() // an equal reply may be a copy, so this read stays unanswered
		pass(5 * time.Second)
		b.once(func(r simulator.Request) bool { return r.Count == 2 }, simulator.Fate{LoseRequest: true})
		rig.Get("r2").Is("102")
		b.once(func(r simulator.Request) bool { return r.Count == 1 }, simulator.Fate{Delay: 2500 * time.Millisecond})
		rig.Get("r2").Fails(point.CodeTimeout)
		pass(time.Minute)
		testkit.Equal(t, "values", fmt.Sprint(slices.Compact(rig.Values("r0"))), "[100]")
	})
}

func TestEqualNeighboursAreReadEvenIfNoFenceWorks(t *testing.T) {
	t.Parallel()
	for _, otherwise := range []byte{0, simulator.NoAddress, simulator.Silence} {
		onBench(t, framingRTU, func(t *testing.T, b *bench) {
			b.Put(holding, 0, make([]uint16, 8)...).Before = func(r simulator.Request) byte { return otherwise * byte(min(r.Count-1, 1)) }
			rig := b.start("poll: 5s, publish: all,", holdingRows(numbered(0, 2, 4)...))
			pass(59 * time.Second)
			values := rig.Values("r4")
			testkit.Equal(t, fmt.Sprint("values with ", otherwise), fmt.Sprint(len(values) >= 11, slices.Compact(values), rig.Health().Reconnects), "true [0] 0")
		})
	}
}

func TestAnEchoConfirmsNothing(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		b.line.Echo = true
		b.Put(holding, 0, 200, 0)
		rig := b.quiet("", holdingRows(target, "name: go, address: 1, type: uint16, action: true, value: 1"))
		rig.Set("target", "21").Is("21")
		rig.Call("go", "").OK()
		b.once(isWrite, simulator.Fate{LoseRequest: true, Piece: 3})
		rig.Call("go", "").Fails(point.CodeTimeout)
		b.once(isWrite, simulator.Fate{LoseRequest: true})
		rig.Set("target", "22").Fails(point.CodeTimeout)
		testkit.Equal(t, "writes", b.Writes(), 2)
	})
}

// The first seven bytes of this request are a valid reply, with the value 0xB000.
func TestAnEchoThatBeginsLikeAReplyIsNoValue(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		testkit.Equal(t, "the trap", fmt.Sprintf("%X", simulator.Sealed(4, 3, 2, 0xB0, 0)), fmt.Sprintf("%X", simulator.Sealed(4, 3, 2, 0xB0, 0, 1)[:7]))
		b.line.Echo, b.line.Units[4] = true, b.Put(holding, 0x2B0, 77)
		b.setFate(func(simulator.Request) simulator.Fate { return simulator.Fate{Piece: 7} })
		testkit.Equal(t, "values", fmt.Sprint(b.quiet("", "unit_id: 4, "+holdingRows(numbered(0x2B0)...)).Values("r688")), "[77]")
	})
}

func TestBadFramesAreCountedAndNeverBecomeValues(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 7, 8, 9)
		rig := b.start("poll: 1s,", holdingRows(numbered(0, 1, 2)...))
		framed := func(frame []byte, content ...byte) []byte {
			if b.framing == framingRTU {
				return simulator.Sealed(content...)
			}
			return slices.Concat(frame[:5], []byte{byte(len(content))}, content)
		}
		for name, spoil := range map[string]func([]byte) []byte{
			"cut":              func(frame []byte) []byte { return frame[:len(frame)-1] },
			"too long":         func(frame []byte) []byte { return framed(frame, 1, 3, 8, 6, 6, 6, 6, 6, 6, 6, 6) },
			"too short":        func(frame []byte) []byte { return framed(frame, 1, 3, 2, 6, 6) },
			"another unit":     func(frame []byte) []byte { return framed(frame, 2, 3, 6, 6, 6, 6, 6, 6, 6) },
			"another function": func(frame []byte) []byte { return framed(frame, 1, 4, 6, 6, 6, 6, 6, 6, 6) },
			"bytes inserted":   func(frame []byte) []byte { return slices.Insert(frame, len(frame)-4, 6, 6, 6) },
		} {
			spoiled := func() uint64 {
				faults := rig.Health().Faults
				return faults[point.FaultChecksum] + faults[point.FaultFraming] + faults[point.FaultDecode]
			}
			before := spoiled()
			b.once(func(r simulator.Request) bool { return r.Count == 3 }, simulator.Fate{Spoil: spoil})
			pass(20 * time.Second)
			testkit.Equal(t, name+" is counted", spoiled() > before, true)
			rig.Get("r2").Is("9")
		}
		testkit.Equal(t, "values", fmt.Sprint(slices.Compact(rig.Values("r0")), slices.Compact(rig.Values("r2"))), "[7] [9]")
	})
}

func TestGarbledRepliesNameTheirCauses(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 7)
		b.setFate(func(simulator.Request) simulator.Fate {
			return simulator.Fate{Spoil: func(frame []byte) []byte { frame[3] ^= 1; return frame }}
		})
		rig := b.start("", holdingRows(numbered(0)...))
		rig.WaitOffline("the checksum is wrong; check baud, parity")
		testkit.Contains(t, rig.Health().Reason, "second client", "two units")
		rig.WaitFault(point.FaultChecksum, 1)
	})
}

func TestAConnectionOutlastsTimeoutsButNotForEver(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 7)
		wakes := time.Now().Add(5 * time.Second)
		b.setFate(func(simulator.Request) simulator.Fate { return simulator.Fate{LoseRequest: time.Now().Before(wakes)} })
		rig := b.start("poll: 1s,", holdingRows(numbered(0)...)).WaitOnline()
		testkit.Equal(t, "dials for a device that ignores its first seconds", b.dials.Load(), 1)
		b.setFate(func(simulator.Request) simulator.Fate { return simulator.Fate{LoseRequest: b.dials.Load() == 1} })
		pass(time.Minute)
		testkit.Equal(t, "online, and dials", fmt.Sprint(rig.Health().Online, b.dials.Load()), "true 2")
	})
}

func TestPausesAreKept(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 1, 2, 3)
		var times []time.Duration
		began := time.Now()
		b.setFate(func(simulator.Request) simulator.Fate {
			times = append(times, time.Since(began))
			return simulator.Fate{}
		})
		b.quiet("", "connect_pause: 3s, request_pause: 40ms, "+holdingRows(numbered(0, 2)...))
		testkit.Equal(t, "times", fmt.Sprint(times), "[3s 3.04s 3.08s]")
	})
}

func TestDevicesOfALineDoNotDisturbEachOther(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		// Each answers just in time, so a wait for a turn that counted would be a timeout.
		var dead atomic.Bool
		b.setFate(func(r simulator.Request) simulator.Fate {
			return simulator.Fate{Delay: 900 * time.Millisecond, LoseRequest: r.Unit == 2 && dead.Load()}
		})
		var entries []string
		for id := 1; id <= 4; id++ {
			b.line.Units[byte(id)] = new(simulator.Unit).Put(holding, 0, uint16(id), 50)
			entries = append(entries, unitEntry(id, "poll: 1s, timeout: 1s,", holdingRows(numbered(0)...)))
		}
		f := b.startFleet(entries[:3]...)
		pass(time.Minute)
		for _, health := range f.Health() {
			polls := len(f.values(health.Name + "/r0"))
			testkit.Equal(t, "a fair share of turns", polls >= 20 && polls <= 22, true)
			testkit.Equal(t, "bytes received", health.Bytes[point.Received], 7*health.Frames[point.Received])
		}

		entries[2] = unitEntry(3, "poll: 1s, timeout: 1s,", holdingRows(numbered(1)...))
		f.apply(entries...)
		dead.Store(true)
		pass(2 * time.Minute)
		testkit.Equal(t, "a command to the dead one", f.do("u2", point.VerbGet, "r0", "").Err.Code, point.CodeOffline)
		testkit.Equal(t, "the changed and the new one", fmt.Sprint(f.values("u3/r1")[0], f.values("u4/r0")[0]), "50 4")
		for _, health := range f.Health() {
			healthy := health.Online && health.Reconnects == 0 && health.Faults[point.FaultTimeout] == 0
			testkit.Equal(t, health.Name+" is undisturbed", healthy, health.Name != "u2")
		}
		dead.Store(false)
		pass(time.Minute)
		testkit.Equal(t, "the dead one is back, and dials", fmt.Sprint(f.Health()[1].Online, b.dials.Load()), "true 1")

		b.socket.Unplug()
		pass(time.Second)
		for _, health := range f.Health() {
			testkit.Equal(t, "online, and link faults", fmt.Sprint(health.Online, health.Faults[point.FaultIO]), "false 1")
		}
		b.socket.PlugIn()
		pass(time.Minute)
		testkit.Equal(t, "all are back", slices.ContainsFunc(f.Health(), func(h bridge.Health) bool { return !h.Online }), false)
	})
}

func TestADeadUnitDoesNotHangUpOnOneThatIsRarelyPolled(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 7)
		entry := func(id int) string {
			return strings.Replace(unitEntry(id, "poll: 5m,", "framing: "+b.framing+", "+holdingRows(numbered(0)...)), "/dev/never-opened", "'tcp://192.0.2.1'", 1)
		}
		f := b.startFleet(entry(1), entry(2))
		pass(20 * time.Minute)
		testkit.Equal(t, "dials and reconnects", fmt.Sprint(b.dials.Load(), f.Health()[0].Reconnects), "1 0")
		f.apply(entry(2))
		pass(20 * time.Minute)
		testkit.Equal(t, "it redials once the live unit has left", b.dials.Load() > 1, true)
	})
}

// The unit still owes a reply from before a restart, and answers one request behind.
func TestAReplyFromBeforeTheStartShiftsNoValue(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 100, 0, 102, 0, 104).Before = func(simulator.Request) byte {
			b.Put(holding, 0, b.Get(holding, 0, 1)[0]+1000)
			return 0
		}
		b.socket = bridgetest.NewSocket(t, sim.Device{Serve: func(ctx context.Context, conn io.ReadWriteCloser) {
			time.AfterFunc(10*time.Millisecond, func() { _, _ = conn.Write(simulator.Sealed(1, 3, 2, 0, 104)) })
			b.line.Serve(ctx, conn)
		}})
		b.setFate(func(simulator.Request) simulator.Fate { return simulator.Fate{Delay: 30 * time.Millisecond} })
		rig := b.quiet("", holdingRows(numbered(0, 2, 4)...))
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("r2"), rig.Values("r4")), "[102] [104]")
	})
}
