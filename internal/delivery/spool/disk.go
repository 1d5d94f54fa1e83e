package spool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"runtime/debug"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	boltErrors "go.etcd.io/bbolt/errors"
)

// The file is a bbolt database. The bucket "meta" holds "format". A bucket for
// each lane maps an 8-byte id to a segment: CRC-32C of the rest (4 bytes), number
// of messages (4), Unix nanoseconds of the first (8), then the packed messages.
// Numbers are big-endian. Ids, never times, give the order.
const (
	format      = "1"
	headerBytes = 16
	// entryOverhead is bbolt's own header and the key.
	entryOverhead = 24
)

var (
	metaBucket  = []byte("meta")
	formatKey   = []byte("format")
	laneBuckets = [lanes][]byte{[]byte("readings"), []byte("streams")}
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)

	errDamaged     = errors.New("damaged")
	errOtherFormat = errors.New("written by a newer release")
)

type key struct {
	lane Lane
	id   uint64
}

// record is a segment on its way to or from the disk.
type record struct {
	key
	born  time.Time
	count int
	cost  int64
	data  []byte // nil if only the header was read, or if the checksum is wrong
}

// costOf is the share of the file that a segment takes. Unless they are small,
// bbolt keeps two to a run of whole pages.
func costOf(dataBytes int) int64 {
	const halfPage = 2048
	cost := int64(dataBytes) + headerBytes + entryOverhead
	if cost > halfPage/2 {
		cost = (cost/halfPage + 1) * halfPage
	}
	return cost
}

func encodeValue(r record) []byte {
	value := make([]byte, headerBytes, headerBytes+len(r.data))
	binary.BigEndian.PutUint32(value[4:], uint32(r.count))
	binary.BigEndian.PutUint64(value[8:], uint64(r.born.UnixNano()))
	value = append(value, r.data...)
	binary.BigEndian.PutUint32(value, crc32.Checksum(value[4:], castagnoli))
	return value
}

func decodeValue(value []byte, withData bool) (r record) {
	r.cost = costOf(len(value) - headerBytes)
	if len(value) < headerBytes {
		return r
	}
	data := value[headerBytes:]
	r.count = int(min(binary.BigEndian.Uint32(value[4:]), uint32(len(data))))
	r.born = time.Unix(0, int64(binary.BigEndian.Uint64(value[8:])))
	if withData && r.count > 0 && binary.BigEndian.Uint32(value) == crc32.Checksum(value[4:], castagnoli) && wellFormed(data, r.count) {
		r.data = bytes.Clone(data)
	}
	return r
}

// disk is the spool's file. One goroutine uses it.
type disk struct {
	db *bolt.DB
}

// guarded runs work, and turns the panic or memory fault with which bbolt meets
// a damaged file into an error.
func guarded(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	return work()
}

func openDisk(path string) (*disk, error) {
	d := &disk{}
	err := guarded(func() (err error) {
		if d.db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Second, FreelistType: bolt.FreelistMapType}); err != nil {
			return classify(err)
		}
		d.db.AllocSize = 256 << 10 // the default grows the file by 16 MiB at a time
		return d.prepare()
	})
	if err != nil {
		d.close(errors.Is(err, errDamaged))
		return nil, err
	}
	return d, nil
}

// classify tells a file that is wrong from a disk that is failing or full.
func classify(err error) error {
	_, isPathError := errors.AsType[*fs.PathError](err)
	_, isSystemError := errors.AsType[syscall.Errno](err)
	if isPathError || isSystemError || errors.Is(err, boltErrors.ErrTimeout) {
		return err
	}
	return fmt.Errorf("%w: %w", errDamaged, err)
}

func (d *disk) prepare() error {
	var found string
	if err := d.db.View(func(tx *bolt.Tx) error {
		if meta := tx.Bucket(metaBucket); meta != nil {
			found = string(meta.Get(formatKey))
		}
		return nil
	}); err != nil || found == format {
		return err
	}
	if found != "" {
		return fmt.Errorf("%w, in format %q", errOtherFormat, found)
	}
	return d.db.Update(func(tx *bolt.Tx) error {
		for _, name := range append(laneBuckets[:], metaBucket) {
			if _, err := tx.CreateBucketIfNotExists(name); err != nil {
				return classify(err)
			}
		}
		return tx.Bucket(metaBucket).Put(formatKey, []byte(format))
	})
}

// close closes the file. After a panic bbolt may still hold its own locks, so a
// damaged file is given a moment and then abandoned.
func (d *disk) close(damaged bool) {
	if d.db == nil {
		return
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_ = guarded(d.db.Close) // every transaction has been synced already
	}()
	if !damaged {
		<-closed
		return
	}
	select {
	case <-closed:
	case <-time.After(time.Second):
	}
}

// scan visits the lane's segments with ids above after, until visit returns false.
func (d *disk) scan(in Lane, after uint64, withData bool, visit func(record) bool) error {
	return guarded(func() error {
		return d.db.View(func(tx *bolt.Tx) error {
			cursor := tx.Bucket(laneBuckets[in]).Cursor()
			for k, value := cursor.Seek(binary.BigEndian.AppendUint64(nil, after+1)); k != nil; k, value = cursor.Next() {
				if len(k) != 8 || binary.BigEndian.Uint64(k) <= after {
					return fmt.Errorf("%w: its keys are out of order", errDamaged)
				}
				r := decodeValue(value, withData)
				after = binary.BigEndian.Uint64(k)
				if r.key = (key{in, after}); !visit(r) {
					break
				}
			}
			return nil
		})
	})
}

// commit deletes and stores segments in one synced transaction.
func (d *disk) commit(obsolete []key, fresh []record) error {
	return guarded(func() error {
		return d.db.Update(func(tx *bolt.Tx) error {
			for _, k := range obsolete {
				if err := tx.Bucket(laneBuckets[k.lane]).Delete(binary.BigEndian.AppendUint64(nil, k.id)); err != nil {
					return err
				}
			}
			for _, r := range fresh {
				bucket := tx.Bucket(laneBuckets[r.lane])
				bucket.FillPercent = 1 // ids only rise, so no page needs room for inserts
				if err := bucket.Put(binary.BigEndian.AppendUint64(nil, r.id), encodeValue(r)); err != nil {
					return err
				}
			}
			return nil
		})
	})
}
