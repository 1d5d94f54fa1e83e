package spool

import (
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/memdisk"
)

// bench is a spool whose messages are numbered, on the test's own clock.
type bench struct {
	*Spool
	storage Storage
	disk    *memdisk.Disk
	drops   drop.Counter
	log     testkit.Output
	added   [lanes]int
}

func newBench(limit config.Size) *bench {
	b := &bench{storage: Storage{Spool: config.Spool{MaxSize: limit}}}
	b.openOn(&memdisk.Disk{})
	return b
}

func (b *bench) openOn(disk *memdisk.Disk) {
	b.disk, b.storage.Disk = disk, disk
	b.open()
}

func (b *bench) open() {
	b.Spool = Open(Options{Storage: b.storage, Drops: &b.drops, Logger: slog.New(slog.NewTextHandler(&b.log, nil)), Ready: func() {}})
}

func withBench(t *testing.T, limit config.Size, test func(*testing.T, *bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(limit)
		defer func() { b.Close() }()
		test(t, b)
	})
}

func (b *bench) diskBytes() (total int) {
	for _, page := range b.disk.Pages() {
		total += len(page)
	}
	return total
}

func pass(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

func (b *bench) add(to Lane, count, size int) {
	var batch Batch
	for range count {
		batch.Reset()
		batch.Add([]byte(strconv.Itoa(b.added[to])), make([]byte, size), true)
		b.added[to]++
		b.Add(to, &batch)
	}
}

// take returns the numbers of up to most messages, waiting for the disk if need be.
func (b *bench) take(from Lane, most int) (numbers []int) {
	for before := -1; len(numbers) > before; pass(0) {
		before = len(numbers)
		synctest.Wait()
		b.Take(from, func(m Message) bool {
			if len(numbers) == most {
				return false
			}
			number, _ := strconv.Atoi(string(m.Topic))
			numbers = append(numbers, number)
			return true
		})
	}
	return numbers
}

func (b *bench) drain(from Lane) (all []int) {
	b.BrokerFound()
	for numbers := b.take(from, 500); len(numbers) > 0; numbers = b.take(from, 500) {
		b.Ack(from, b.Position(from).Cursor)
		all = append(all, numbers...)
	}
	return all
}

// crash goes on with what is on the disk at this moment.
func (b *bench) crash() {
	synctest.Wait()
	left, _ := b.disk.AfterPowerCut()
	b.Close()
	b.openOn(left)
}

func run(from, to int) (numbers []int) {
	for ; from < to; from++ {
		numbers = append(numbers, from)
	}
	return numbers
}

func wantRun(t *testing.T, got []int, from, to int) {
	t.Helper()
	if !slices.Equal(got, run(from, to)) {
		t.Errorf("got %d messages %v…, want %d to %d", len(got), got[:min(len(got), 5)], from, to-1)
	}
}

func TestNothingIsWrittenWhileTheBrokerKeepsUp(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		before := b.disk.PagesWritten()
		for range 50 {
			b.add(Readings, 10, 50)
			b.take(Readings, 10)
			pass(500 * time.Millisecond)
			b.Ack(Readings, b.Position(Readings).Cursor)
		}
		testkit.Equal(t, "pages written", b.disk.PagesWritten()-before, 0)
	})
}

func TestACrashLosesAtMostTheSyncInterval(t *testing.T) {
	for interval, mayLose := range map[time.Duration]int{0: 16, 10 * time.Second: 200} {
		withBench(t, 1<<20, func(t *testing.T, b *bench) {
			b.storage.SyncInterval = interval
			b.crash()
			for range 999 { // to a broker that has gone silent
				b.add(Readings, 1, 50)
				b.take(Readings, 1)
				pass(50 * time.Millisecond)
			}
			b.crash()
			got := b.drain(Readings)
			wantRun(t, got, 0, max(len(got), 999-mayLose))
		})
	}
}

func TestAnOutageCostsTheCardAboutAPageASync(t *testing.T) {
	for interval, mostPages := range map[time.Duration]int{0: 1100, time.Minute: 70} {
		withBench(t, 256<<20, func(t *testing.T, b *bench) {
			b.storage.SyncInterval = interval
			b.crash()
			b.BrokerLost()
			for range 1000 {
				b.add(Readings, 1, 80)
				pass(time.Second)
			}
			testkit.Equal(t, "pages for 1,000 readings, at most", max(b.disk.PagesWritten(), mostPages), mostPages)
		})
	}
}

func TestACrashRepeatsAtMostASecondOfAReplay(t *testing.T) {
	withBench(t, 256<<20, func(t *testing.T, b *bench) {
		b.add(Readings, 1000, 50)
		pass(time.Second)
		for range 500 {
			b.take(Readings, 1)
			b.Ack(Readings, b.Position(Readings).Cursor)
			pass(10 * time.Millisecond)
		}
		b.crash()
		got := b.drain(Readings)
		wantRun(t, got, max(got[0], 400), 1000)
	})
}

func TestAtTheLimitOldStreamsGoFirstThenOldReadings(t *testing.T) {
	const limit = 1 << 20
	withBench(t, limit, func(t *testing.T, b *bench) {
		b.BrokerLost()
		for range 20 {
			b.add(Readings, 100, 100)
			b.add(Streams, 50, 4000)
			pass(time.Second)
		}
		testkit.Equal(t, "within the limit", b.Stats().Bytes <= limit, true)
		testkit.Equal(t, "age", b.Stats().OldestAge, 20*time.Second)
		lost := int(b.drops.Count(drop.SpoolFull))
		wantRun(t, b.drain(Readings), 0, 2000)
		wantRun(t, b.drain(Streams), lost, 1000)
		testkit.Equal(t, "streams were dropped, and states are whole", lost > 500 && !b.NeedsStates(), true)

		b.BrokerLost()
		for range 20 {
			b.add(Readings, 1000, 100)
			pass(time.Second)
		}
		wantRun(t, b.drain(Readings), 2000+int(b.drops.Count(drop.SpoolFull))-lost, 22_000)
		testkit.Equal(t, "states are needed again", b.NeedsStates(), true)
	})
}

func TestTheFilesStayNearTheLimitAndGoWhenEmptied(t *testing.T) {
	const limit = 2 << 20
	for _, perSecond := range []int{2100, 30_000, 400_000} {
		withBench(t, limit, func(t *testing.T, b *bench) {
			b.BrokerLost()
			for range 3 * limit / perSecond {
				b.add(Readings, max(perSecond/30_000, 1), min(perSecond, 30_000))
				if pass(time.Second); b.diskBytes() > limit+128<<10 {
					t.Fatalf("at %d bytes a second the files have grown to %d bytes", perSecond, b.diskBytes())
				}
			}
			testkit.Equal(t, "most of the space is used", b.diskBytes() > limit*8/10, true)
			wantRun(t, b.drain(Readings), int(b.drops.Count(drop.SpoolFull)), b.added[Readings])
			pass(2 * ackEvery)
			testkit.Equal(t, "one file is left", b.diskBytes() < limit/8, true)
			b.Close()
			testkit.Equal(t, "bytes after a stop", b.diskBytes(), 0)
			b.open()
		})
	}
}

func TestParkedMessagesCannotCrowdOutTheRest(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		for _, lane := range []Lane{Parked, Streams} {
			for range 10 {
				b.add(lane, 70, 1000)
				pass(time.Second)
			}
		}
		wantRun(t, b.drain(Streams), 0, 700)
		wantRun(t, b.drain(Parked), int(b.drops.Count(drop.SpoolFull)), 700)
	})
}

func TestAMessageInFlightIsCountedOnlyIfItIsLost(t *testing.T) {
	for _, acknowledged := range []bool{true, false} {
		withBench(t, 1<<20, func(t *testing.T, b *bench) {
			b.add(Readings, 100, 1000)
			b.take(Readings, 10)
			for range 20 {
				b.add(Readings, 100, 1000)
				pass(time.Second)
			}
			delivered := 0
			if acknowledged {
				b.Ack(Readings, 10)
				delivered = 10
			}
			b.Close()
			b.open()
			testkit.Equal(t, "delivered or counted", delivered+len(b.drain(Readings))+int(b.drops.Count(drop.SpoolFull)), 2100)
			testkit.Equal(t, "counted as damaged", b.drops.Count(drop.SpoolDamaged), 0)
		})
	}
}

func TestWithSizeZeroNothingIsKeptWhileAway(t *testing.T) {
	withBench(t, 0, func(t *testing.T, b *bench) {
		b.add(Readings, 3, 1)
		b.take(Readings, 2)
		b.BrokerLost()
		b.add(Readings, 4, 1)
		testkit.Equal(t, "state", fmt.Sprint(b.Accepting(), b.drops.Count(drop.SpoolOff), b.drain(Readings), b.disk.PagesWritten()), "false 7 [] 0")
	})
}

func TestEveryMessageComesInOrderUntilItIsAcknowledged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			b := newBench(rapid.SampledFrom([]config.Size{8 << 20, 1 << 30}).Draw(t, "limit"))
			defer func() { b.Close() }()
			var acked, sent [lanes]int
			for range 30 {
				switch in := Lane(rapid.IntRange(0, 2).Draw(t, "lane")); rapid.IntRange(0, 9).Draw(t, "step") {
				case 0, 1:
					b.add(in, rapid.IntRange(1, 20).Draw(t, "count"), rapid.SampledFrom([]int{0, 90, 9000}).Draw(t, "size"))
				case 2, 3:
					most := rapid.IntRange(1, 30).Draw(t, "most")
					want := run(sent[in], min(sent[in]+most, b.added[in]))
					if got := b.take(in, most); !slices.Equal(got, want) {
						t.Fatalf("took %v, want %v", got, want)
					}
					sent[in] += len(want)
				case 4, 5:
					n := rapid.IntRange(0, sent[in]-acked[in]).Draw(t, "acks")
					b.Ack(in, b.Position(in).First+uint64(n))
					acked[in] += n
				case 6:
					pass(time.Second)
				case 7:
					b.BrokerLost()
					b.BrokerFound()
					sent = acked
				case 8:
					b.disk.Set(memdisk.Faults{})
					b.Close()
					b.open()
					sent = acked
				case 9:
					b.disk.Set(memdisk.Faults{Full: rapid.Bool().Draw(t, "full")})
				}
				if got, want := b.Stats().Messages, b.added[0]+b.added[1]+b.added[2]-acked[0]-acked[1]-acked[2]; got != want {
					t.Fatalf("%d messages are waiting, want %d", got, want)
				}
			}
		})
	})
}
