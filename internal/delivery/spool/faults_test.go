package spool

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/memdisk"
)

// outage stores batches of ten messages, of about 1,100 bytes each.
func (b *bench) outage(batches int) {
	b.BrokerLost()
	for range batches {
		b.add(Readings, 10, 100)
		pass(time.Second)
	}
}

func TestADamagedPageCostsOnlyItsBatchesAndIsCounted(t *testing.T) {
	for _, stopped := range []bool{true, false} {
		withBench(t, 1<<20, func(t *testing.T, b *bench) {
			if b.outage(100); stopped {
				b.Close()
			}
			sound, _ := b.disk.AfterPowerCut()
			for page := range sound.Pages() {
				for _, with := range []byte{0, 0xff} {
					b.Close()
					damaged, _ := sound.AfterPowerCut()
					damaged.Damage(page, with)
					before := b.drops.Count(drop.SpoolDamaged)
					b.openOn(damaged)
					b.added[Readings] = 1000
					b.add(Readings, 1, 1)
					got, counted := b.drain(Readings), int(b.drops.Count(drop.SpoolDamaged)-before)
					// A page touches five batches at most. After a crash, a loss at the very end is estimated.
					lost := 1001 - len(got)
					if !slices.IsSorted(got) || got[len(got)-1] != 1000 || lost > 50 || counted < lost || stopped && counted != lost {
						t.Errorf("page %d filled with %#x: %d lost and %d counted", page, with, lost, counted)
					}
				}
			}
			testkit.Contains(t, b.log.String(), "part of the spool is damaged")
		})
	}
}

func TestMissingAndCutFilesAreCounted(t *testing.T) {
	for name, damage := range map[string]func(files []string) error{
		"the first is gone": func(files []string) error { return os.Remove(files[0]) },
		"one is gone":       func(files []string) error { return os.Remove(files[1]) },
		"one is cut":        func(files []string) error { return os.Truncate(files[1], 5000) },
		"one is huge":       func(files []string) error { return os.Truncate(files[1], 1<<40) },
		"one is a folder":   func(files []string) error { _ = os.Remove(files[1]); return os.Mkdir(files[1], 0o700) },
	} {
		withBench(t, 1<<20, func(t *testing.T, b *bench) {
			b.Close()
			folder := filepath.Join(t.TempDir(), "spool")
			b.storage.Disk = Folder(folder)
			b.open()
			b.add(Readings, 3000, 100)
			b.Close()
			files, _ := filepath.Glob(folder + "/readings-*")
			testkit.Must(t, damage(files))
			b.open()
			b.add(Readings, 1, 1)
			pass(time.Second)
			got := b.drain(Readings)
			testkit.Equal(t, name, len(got)+int(b.drops.Count(drop.SpoolDamaged)+b.drops.Count(drop.SpoolFull)), 3001)
			testkit.Equal(t, name+": most are left, in order", len(got) > 1700 && slices.IsSorted(got), true)
		})
	}
}

func TestWithoutADiskMemoryIsBounded(t *testing.T) {
	withBench(t, 1<<30, func(t *testing.T, b *bench) {
		b.BrokerLost()
		b.add(Streams, 10, 10_000)
		pass(time.Second)
		b.disk.Set(memdisk.Faults{Full: true})
		b.add(Readings, 100, 100)
		b.add(Streams, 2000, 10_000)
		pass(time.Second)
		lost := int(b.drops.Count(drop.MemoryFull))
		testkit.Equal(t, "degraded and bounded", b.Stats().DiskError != "" && b.Stats().Bytes <= maxMemoryBytes+200_000 && lost > 0, true)
		testkit.Contains(t, b.log.String(), "kept in memory only")

		b.disk.Set(memdisk.Faults{})
		pass(retryEvery)
		testkit.Equal(t, "error once the disk is back", b.Stats().DiskError, "")
		b.crash()
		wantRun(t, b.drain(Readings), 0, 100)
		testkit.Equal(t, "streams", fmt.Sprint(b.drain(Streams)), fmt.Sprint(append(run(0, 10), run(10+lost, 2010)...)))
		testkit.Equal(t, "counted again as damaged", b.drops.Count(drop.SpoolDamaged), 0)
	})
}

func TestAReadOnlyDiskShowsAtTheStart(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		b.outage(3)
		b.Close()
		b.disk.Set(memdisk.Faults{ReadOnly: true})
		b.open()
		testkit.Contains(t, b.Stats().DiskError, "read-only")
		b.add(Readings, 1, 1)
		wantRun(t, b.drain(Readings), 0, 31)
	})
}

func TestADiskThatCannotBeReadIsGivenAMinute(t *testing.T) {
	for lasting, want := range map[time.Duration]int{50 * time.Second: 1000, 70 * time.Second: 10} {
		withBench(t, 1<<20, func(t *testing.T, b *bench) {
			b.outage(100)
			b.disk.Set(memdisk.Faults{Unreadable: true})
			got := b.drain(Readings)
			pass(lasting)
			b.disk.Set(memdisk.Faults{})
			pass(retryEvery)
			got = append(got, b.drain(Readings)...)
			testkit.Equal(t, "delivered and counted", fmt.Sprint(len(got), b.drops.Count(drop.SpoolDamaged)), fmt.Sprint(want, 1000-want))
		})
	}
}

func TestFormat1IsTakenOverWhole(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		b.Close()
		content, err := os.ReadFile("format1/testdata/format1.db")
		testkit.Must(t, err)
		b.storage.Format1 = testkit.WriteFile(t, "spool.db", string(content))
		// A disk that is full leaves the file for the next start.
		b.disk.Set(memdisk.Faults{Full: true})
		b.open()
		b.Close()
		b.disk.Set(memdisk.Faults{})
		b.open()
		_, err = os.Stat(b.storage.Format1)
		testkit.Equal(t, "the old file is gone", os.IsNotExist(err), true)
		b.crash()
		wantRun(t, b.drain(Readings), 0, 30)
		wantRun(t, b.drain(Streams), 0, 3)
	})
}

// The files in testdata were written by format 2, and must open whole in every release.
func TestFormat2Opens(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		b.Close()
		folder := t.TempDir()
		testkit.Must(t, os.CopyFS(folder, os.DirFS("testdata/format2")))
		b.storage.Disk = Folder(folder)
		b.open()
		wantRun(t, b.drain(Readings), 5, 50)
		wantRun(t, b.drain(Streams), 0, 50)
		wantRun(t, b.drain(Parked), 0, 50)
	})
}

// FuzzLogFile opens anything as a lane's file.
func FuzzLogFile(f *testing.F) {
	var batch Batch
	batch.Add([]byte("7"), []byte("payload"), true)
	f.Add((&frame{count: 1, data: batch.data}).appendTo(nil), batch.data, uint8(1), uint8(1), uint8(0))
	f.Fuzz(func(t *testing.T, raw, data []byte, count, seq, acked uint8) {
		withBench(t, 1<<20, func(t *testing.T, b *bench) {
			b.Close()
			// Raw bytes fail the checksum; wrapped ones get past it.
			content := (&frame{count: int(count), seq: uint64(seq), acked: uint64(acked), data: data}).appendTo(bytes.Clone(raw))
			testkit.Must(t, b.disk.Write(newLogFile(Readings, 0).name, 0, append(content, raw...)))
			b.open()
			b.added[Readings] = 12345
			b.add(Readings, 1, 1)
			if got := b.drain(Readings); len(got) == 0 || got[len(got)-1] != 12345 || b.Stats().Messages != 0 {
				t.Fatalf("took %v, and %d are left", got, b.Stats().Messages)
			}
		})
	})
}

func TestALastFileThatCannotBeReadAtTheStartLosesNothing(t *testing.T) {
	withBench(t, 256<<20, func(t *testing.T, b *bench) {
		b.BrokerLost()
		b.add(Readings, 4000, 10)
		pass(time.Second)
		left, _ := b.disk.AfterPowerCut()
		b.Close()
		left.Set(memdisk.Faults{Unreadable: true})
		b.openOn(left)
		b.add(Readings, 1, 10)
		pass(3 * time.Second)
		left.Set(memdisk.Faults{})
		pass(retryEvery)
		wantRun(t, b.drain(Readings), 0, 4001)
		testkit.Equal(t, "counted as damaged", b.drops.Count(drop.SpoolDamaged), 0)
	})
}

func TestAnEmptiedLastFileIsReported(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		b.Close()
		testkit.Must(t, b.disk.Write(newLogFile(Readings, 70).name, 0, nil))
		b.open()
		testkit.Equal(t, "delivered and counted", fmt.Sprint(b.drain(Readings), b.drops.Count(drop.SpoolDamaged)), "[] 1")
	})
}

func TestASpentFileDoesNotKeepTheDiskFull(t *testing.T) {
	withBench(t, 256<<20, func(t *testing.T, b *bench) {
		b.outage(100)
		b.disk.Set(memdisk.Faults{Full: true})
		wantRun(t, b.drain(Readings), 0, 1000)
		pass(2 * retryEvery)
		testkit.Equal(t, "bytes left", b.diskBytes(), 0)
	})
}

func TestADiskThatHangsIsReported(t *testing.T) {
	withBench(t, 1<<20, func(t *testing.T, b *bench) {
		b.disk.Set(memdisk.Faults{WriteTime: time.Minute})
		b.outage(20)
		testkit.Contains(t, b.Stats().DiskError, "has not answered")
		b.disk.Set(memdisk.Faults{})
		pass(time.Minute)
		testkit.Equal(t, "afterwards", b.Stats().DiskError, "")
	})
}

func TestFormat1IsDeliveredWithoutRoomForACopy(t *testing.T) {
	withBench(t, 256<<20, func(t *testing.T, b *bench) {
		b.Close()
		b.storage.Format1 = filepath.Join(t.TempDir(), "spool.db")
		db, err := bolt.Open(b.storage.Format1, 0o600, &bolt.Options{NoSync: true})
		testkit.Must(t, err)
		testkit.Must(t, db.Update(func(tx *bolt.Tx) error {
			bucket, err := tx.CreateBucket([]byte("readings"))
			for id := 0; id < 200 && err == nil; id++ {
				var batch Batch
				batch.Add(fmt.Append(nil, id), make([]byte, 10_000), true)
				value := append([]byte{7: 1, 15: 0}, batch.data...)
				binary.BigEndian.PutUint32(value, crc32.Checksum(value[4:], castagnoli))
				err = bucket.Put(binary.BigEndian.AppendUint64(nil, uint64(id)), value)
			}
			return err
		}))
		testkit.Must(t, db.Close())
		b.disk.Set(memdisk.Faults{Full: true})
		b.open()
		var got []int
		for range 10 {
			got = append(got, b.drain(Readings)...)
			pass(retryEvery)
		}
		wantRun(t, got, 0, 200)
		_, err = os.Stat(b.storage.Format1)
		testkit.Equal(t, "the old file is gone", os.IsNotExist(err), true)
	})
}
