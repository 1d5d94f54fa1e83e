package spool

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
)

// bench is a spool whose messages are numbered, on the test's own clock.
type bench struct {
	*Spool
	path  string
	limit int64
	drops drop.Counter
	log   testkit.Output
	added [lanes]int
}

func (b *bench) open() {
	b.Spool = Open(Options{Path: b.path, MaxBytes: b.limit, Drops: &b.drops, Logger: slog.New(slog.NewTextHandler(&b.log, nil)), Ready: func() {}})
}

func withBench(t *testing.T, limit int64, test func(*testing.T, *bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{path: filepath.Join(t.TempDir(), "spool.db"), limit: limit}
		b.open()
		defer func() { b.Close() }()
		test(t, b)
	})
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
		b.Ack(from, len(numbers))
		all = append(all, numbers...)
	}
	return all
}

// crash goes on with what is on the disk at this moment.
func (b *bench) crash() error {
	synctest.Wait()
	content, err := os.ReadFile(b.path)
	b.Close()
	if err == nil {
		err = os.WriteFile(b.path, content, 0o600)
	}
	b.open()
	return err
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
		before, _ := os.ReadFile(b.path)
		for range 50 {
			b.add(Readings, 10, 50)
			taken := len(b.take(Readings, 10))
			pass(500 * time.Millisecond)
			b.Ack(Readings, taken)
		}
		after, _ := os.ReadFile(b.path)
		testkit.Equal(t, "the file is unchanged", len(before) > 0 && bytes.Equal(before, after), true)
	})
}

func TestACrashLosesAtMostTheLastSecond(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		for range 100 { // to a broker that has gone silent
			b.add(Readings, 1, 50)
			b.take(Readings, 1)
			pass(50 * time.Millisecond)
		}
		testkit.Must(t, b.crash())
		got := b.drain(Readings)
		wantRun(t, got, 0, max(len(got), 80))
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

func TestTheFileStaysNearItsLimit(t *testing.T) {
	const limit = 8 << 20
	for _, perSecond := range []int{2100, 30_000, 400_000} {
		withBench(t, limit, func(t *testing.T, b *bench) {
			b.BrokerLost()
			// Many seconds at once: the layout is the same, with far fewer syncs.
			for b.drops.Count(drop.SpoolFull)*uint64(min(perSecond, 30_000)) < limit {
				for range max(400_000/perSecond, 1) {
					b.add(Readings, max(perSecond/30_000, 1), min(perSecond, 30_000))
					b.mu.Lock()
					tail := b.lanes[Readings].tail
					tail[len(tail)-1].sealed = true
					b.mu.Unlock()
				}
				pass(time.Second)
			}
			info, err := os.Stat(b.path)
			testkit.Must(t, err)
			if info.Size() > limit*5/4+2<<20 {
				t.Errorf("at %d bytes a second the file has grown to %d bytes", perSecond, info.Size())
			}
		})
	}
}

func TestAClockThatJumpedDoesNotReorder(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		b.Close()
		file, err := openDisk(b.path)
		testkit.Must(t, err)
		for i, born := range []time.Time{time.Now().AddDate(30, 0, 0), time.Unix(0, 0), time.Now()} {
			var batch Batch
			batch.Add([]byte(strconv.Itoa(i)), nil, true)
			testkit.Must(t, file.commit(nil, []record{{key: key{Readings, uint64(i + 1)}, born: born, count: 1, data: batch.data}}))
		}
		file.close(false)
		b.open()
		b.added[Readings] = 3
		b.add(Readings, 2, 1)
		testkit.Equal(t, "age", b.Stats().OldestAge, 0)
		wantRun(t, b.drain(Readings), 0, 5)
	})
}

func TestWithSizeZeroNothingIsKeptWhileAway(t *testing.T) {
	withBench(t, 0, func(t *testing.T, b *bench) {
		b.add(Readings, 3, 1)
		b.take(Readings, 2)
		b.BrokerLost()
		b.add(Readings, 4, 1)
		testkit.Equal(t, "state", fmt.Sprint(b.Accepting(), b.drops.Count(drop.SpoolOff), b.drain(Readings)), "false 7 []")
		_, err := os.Stat(b.path)
		testkit.Equal(t, "there is no file", os.IsNotExist(err), true)
	})
}

func TestWithoutADiskMemoryIsBounded(t *testing.T) {
	withBench(t, 1<<30, func(t *testing.T, b *bench) {
		b.Close()
		folder := filepath.Join(t.TempDir(), "not yet")
		b.path = filepath.Join(folder, "spool.db")
		b.open()
		b.BrokerLost()
		b.add(Readings, 100, 100)
		b.add(Streams, 3000, 10_000)
		lost := int(b.drops.Count(drop.MemoryFull))
		testkit.Equal(t, "degraded and bounded", b.Stats().DiskError != "" && b.Stats().Bytes <= maxMemoryBytes && lost > 0, true)
		testkit.Contains(t, b.log.String(), "kept in memory only")

		testkit.Must(t, os.Mkdir(folder, 0o700))
		pass(retryEvery + time.Second)
		testkit.Equal(t, "error once the disk is back", b.Stats().DiskError, "")
		testkit.Must(t, b.crash())
		wantRun(t, b.drain(Readings), 0, 100)
		wantRun(t, b.drain(Streams), lost, 3000)
		pass(2 * deleteEvery)
		info, err := os.Stat(b.path)
		testkit.Must(t, err)
		testkit.Equal(t, "the emptied file is small again", info.Size() < 1<<20, true)
	})
}

func TestADamagedFileIsSetAsideAndNeverYieldsAWrongMessage(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for name, damage := range map[string]func([]byte) []byte{
		"garbage":   func(file []byte) []byte { _, _ = random.Read(file); return file },
		"truncated": func(file []byte) []byte { return file[:3*os.Getpagesize()] },
		"zeroed":    func(file []byte) []byte { clear(file[2*os.Getpagesize():]); return file },
		"one byte":  func(file []byte) []byte { return bytes.ReplaceAll(file, []byte("1234\x00"), []byte("9234\x00")) },
	} {
		withBench(t, 1<<30, func(t *testing.T, b *bench) {
			b.add(Readings, 3000, 100)
			b.Close()
			content, err := os.ReadFile(b.path)
			testkit.Must(t, err)
			testkit.Must(t, os.WriteFile(b.path, damage(content), 0o600))
			b.open()
			b.add(Readings, 1, 100)
			pass(2 * time.Second)
			got := b.drain(Readings)
			aside, _ := filepath.Glob(b.path + ".damaged-*")
			if name == "one byte" {
				testkit.Equal(t, "messages delivered or counted", len(got)+int(b.drops.Count(drop.SpoolDamaged)), 3001)
				testkit.Equal(t, "the rest are in order", slices.IsSorted(got) && len(got) > 2000 && len(got) < 3001, true)
			} else {
				testkit.Equal(t, name, fmt.Sprint(got, len(aside), b.Stats().DiskErrors), "[3000] 1 1")
			}
			testkit.Contains(t, b.log.String(), "level=ERROR")
		})
	}
}

// The file in testdata was written by format 1, and must open whole in every release.
func TestFormat1Opens(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		b.Close()
		content, err := os.ReadFile("testdata/format1.db")
		testkit.Must(t, err)
		testkit.Must(t, os.WriteFile(b.path, content, 0o600))
		b.open()
		wantRun(t, b.drain(Readings), 0, 30)
		wantRun(t, b.drain(Streams), 0, 3)
	})
}

func TestEveryMessageComesInOrderUntilItIsAcknowledged(t *testing.T) {
	folder, runs := t.TempDir(), 0
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			runs++
			b := &bench{path: filepath.Join(folder, strconv.Itoa(runs)), limit: 1 << 30}
			b.open()
			defer func() { b.Close(); os.Remove(b.path) }()
			var acked, sent [lanes]int
			for range 25 {
				switch in := Lane(rapid.IntRange(0, 1).Draw(t, "lane")); rapid.IntRange(0, 8).Draw(t, "step") {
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
					b.Ack(in, n)
					acked[in] += n
				case 6:
					pass(time.Second)
				case 7:
					b.BrokerLost()
					b.BrokerFound()
					sent = acked
				case 8:
					b.Close()
					b.open()
					b.BrokerFound()
					sent = acked
				}
				if got, want := b.Stats().Messages, b.added[0]+b.added[1]-acked[0]-acked[1]; got != want {
					t.Fatalf("%d messages are waiting, want %d", got, want)
				}
			}
		})
	})
}

func FuzzStoredSegment(f *testing.F) {
	var batch Batch
	batch.Add([]byte("topic"), []byte("payload"), true)
	f.Add(batch.data, uint8(1))
	f.Fuzz(func(t *testing.T, data []byte, count uint8) {
		// Raw bytes fail the checksum; wrapped ones get past it.
		for _, value := range [][]byte{data, encodeValue(record{count: int(count), data: data})} {
			r := decodeValue(value, true)
			found := 0
			for rest := r.data; len(rest) > 0; found++ {
				_, size := decodeRecord(rest)
				if size == 0 {
					t.Fatalf("% x was accepted", value)
				}
				rest = rest[size:]
			}
			if r.data != nil && found != r.count {
				t.Fatalf("%d messages, but the header says %d", found, r.count)
			}
		}
	})
}
