package format1

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"edgebridge/internal/testkit"
)

// written returns a file in which the library holds the batches from 100 up to
// count, every fifth a stream, as it does after part of a replay.
func written(t testing.TB, count int, size func(id int) int) []byte {
	path := filepath.Join(t.TempDir(), "spool.db")
	db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true})
	testkit.Must(t, err)
	db.AllocSize = 32 << 10
	bucketOf := func(tx *bolt.Tx, id int) *bolt.Bucket {
		bucket, err := tx.CreateBucketIfNotExists([]byte(buckets[1+(id%5)/4]))
		testkit.Must(t, err)
		bucket.FillPercent = 1
		return bucket
	}
	for first := 1; first < count+100; first += 50 {
		testkit.Must(t, db.Update(func(tx *bolt.Tx) (err error) {
			for id := first; id < min(first+50, count+100) && err == nil; id++ {
				if id > count {
					err = bucketOf(tx, id-count).Delete(binary.BigEndian.AppendUint64(nil, uint64(id-count)))
					continue
				}
				value := append(make([]byte, batchHeaderBytes), binary.BigEndian.AppendUint32(nil, uint32(id))...)
				value = append(value, make([]byte, size(id))...)
				binary.BigEndian.PutUint32(value[4:], 1)
				binary.BigEndian.PutUint32(value, crc32.Checksum(value[4:], castagnoli))
				err = bucketOf(tx, id).Put(binary.BigEndian.AppendUint64(nil, uint64(id)), value)
			}
			return err
		}))
	}
	testkit.Must(t, db.Close())
	content, err := os.ReadFile(path)
	testkit.Must(t, err)
	return content
}

func idsIn(t testing.TB, content []byte) (ids []int, trouble int) {
	broken := read(bytes.NewReader(content), int64(len(content)), func(batch Batch) bool {
		if !batch.Intact {
			trouble++
		} else if len(batch.Data) >= 4 {
			id := int(binary.BigEndian.Uint32(batch.Data))
			if ids = append(ids, id); batch.Bucket != "" && len(content) > 100_000 {
				testkit.Equal(t, "bucket", batch.Bucket, buckets[1+(id%5)/4])
			}
		}
		return true
	})
	return ids, trouble + broken
}

func TestWhatTheLibraryWroteIsReadExactly(t *testing.T) {
	for _, count := range []int{101, 600, 30_000} {
		ids, trouble := idsIn(t, written(t, count, func(id int) int { return 60 + id%977/976*60_000 }))
		if trouble != 0 || len(ids) != count-99 || ids[0] != 100 || !slices.IsSorted(ids) {
			t.Errorf("of %d: %d batches from %d, and %d faults", count, len(ids), ids[0], trouble)
		}
	}
}

func TestADamagedPageCostsOnlyItsOwnBatches(t *testing.T) {
	sound := written(t, 700, func(int) int { return 90 })
	for page := range len(sound) / os.Getpagesize() {
		for _, damage := range []func(byte) byte{func(byte) byte { return 0 }, func(b byte) byte { return ^b }} {
			content := bytes.Clone(sound)
			for i := page * os.Getpagesize(); i < (page+1)*os.Getpagesize(); i++ {
				content[i] = damage(content[i])
			}
			ids, trouble := idsIn(t, content)
			lost := 601 - len(slices.DeleteFunc(slices.Clone(ids), func(id int) bool { return id < 100 }))
			if lost > os.Getpagesize()/120 || lost > 0 && trouble == 0 || !slices.IsSorted(ids) {
				t.Errorf("page %d: %d lost, with %d faults", page, lost, trouble)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	sound := written(f, 200, func(int) int { return 40 })
	f.Add(uint16(3*4096+10), []byte{0xff, 0xff})
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		content := bytes.Clone(sound)
		copy(content[int(at)%len(content):], patch)
		if ids, _ := idsIn(t, content); len(ids) > len(content)/batchHeaderBytes {
			t.Fatalf("%d batches in %d bytes", len(ids), len(content))
		}
	})
}
