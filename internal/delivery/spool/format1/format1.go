// Package format1 reads the spool files of format 1, which are bbolt databases.
//
// It reads their pages itself. The library trusts a file, and on a damaged one
// panics, loops, or asks for gigabytes of memory.
//
// The buckets "readings" and "streams" map an 8-byte id to a batch: the CRC-32C of
// the rest (4 bytes), its number of messages (4), the Unix nanoseconds of the first
// (8), then the packed messages. These numbers are big-endian, and bbolt's own are
// the machine's. Ids give the order.
package format1

import (
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"hash/fnv"
	"io"
	"os"
	"slices"
	"time"
)

const (
	pageHeaderBytes  = 16
	elementBytes     = 16
	batchHeaderBytes = 16
	branchFlag       = 1
	leafFlag         = 2
	// largestPage is more than two of the largest batches, which is what a leaf held at most.
	largestPage = 40 << 20
	maxDepth    = 16
)

var native = binary.NativeEndian

// Batch is a run of messages.
type Batch struct {
	// Bucket is empty for a batch that was found without the index.
	Bucket string
	Born   time.Time
	Count  int
	Data   []byte
	// Intact means that the checksum is right.
	Intact bool
}

// place is where a batch lies in the file.
type place struct {
	id     uint64
	offset int64
	size   uint32
	bucket uint8
}

var buckets = []string{"", "readings", "streams"}

type reader struct {
	file           io.ReaderAt
	size, pageSize int64
	visited        map[uint64]bool
	places         []place
	broken         int
}

// Read shows visit the file's batches in order, until it returns false. broken counts the pages of the
// index that were unusable; batches that were already delivered may then be shown too.
func Read(path string, visit func(Batch) bool) (broken int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	return read(file, info.Size(), visit), nil
}

func read(file io.ReaderAt, size int64, visit func(Batch) bool) (broken int) {
	r := &reader{file: file, size: size, pageSize: int64(os.Getpagesize()), visited: map[uint64]bool{}}
	if size > 0 {
		r.walk(r.root(), 0, 0)
	}
	for id := int64(2); r.broken > 0 && id < size/r.pageSize; id++ {
		if page := r.page(uint64(id)); page != nil && native.Uint16(page[8:]) == leafFlag {
			r.leaf(page, id*r.pageSize, 0, maxDepth)
		}
	}
	// Of several copies of a batch, that in the index comes first.
	slices.SortStableFunc(r.places, func(a, b place) int { return cmp.Compare(a.id, b.id) })
	for len(r.places) > 0 {
		first := r.places[0]
		batch := r.batch(first)
		for r.places = r.places[1:]; len(r.places) > 0 && r.places[0].id == first.id; r.places = r.places[1:] {
			if !batch.Intact {
				batch = r.batch(r.places[0])
			}
		}
		if batch.Bucket = buckets[first.bucket]; batch.Intact || first.bucket != 0 {
			if !visit(batch) {
				break
			}
		}
	}
	return r.broken
}

// bytes returns part of the file, with zeros for what cannot be read.
func (r *reader) bytes(offset, size int64) []byte {
	content := make([]byte, size)
	_, _ = r.file.ReadAt(content, offset)
	return content
}

// root returns the root page by the newer of the two meta pages.
func (r *reader) root() (root uint64) {
	const metaBytes, checked = 64, 56
	var newest uint64
	for page := range int64(2) {
		meta, sum := r.bytes(page*r.pageSize+pageHeaderBytes, metaBytes), fnv.New64a()
		sum.Write(meta[:checked])
		if size := native.Uint32(meta[8:]); sum.Sum64() != native.Uint64(meta[checked:]) || size < 512 || size > 1<<20 {
			r.broken++ // it may have been the newer
		} else if transaction := native.Uint64(meta[48:]); transaction >= newest {
			newest, root, r.pageSize = transaction, native.Uint64(meta[16:]), int64(size)
		}
	}
	return root
}

// page returns a page with its overflow, or nil if it is damaged or has been returned before.
func (r *reader) page(id uint64) []byte {
	if id < 2 || id >= uint64(r.size/r.pageSize) || r.visited[id] {
		return nil
	}
	offset := int64(id) * r.pageSize
	header := r.bytes(offset, pageHeaderBytes)
	size := min((int64(native.Uint32(header[12:]))+1)*r.pageSize, r.size-offset, largestPage)
	if native.Uint64(header) != id {
		return nil
	}
	r.visited[id] = true
	return r.bytes(offset, size)
}

// elements returns the offsets of a page's elements.
func elements(page []byte) (offsets []int) {
	for i := range min(int(native.Uint16(page[10:])), (len(page)-pageHeaderBytes)/elementBytes) {
		offsets = append(offsets, pageHeaderBytes+i*elementBytes)
	}
	return offsets
}

func (r *reader) walk(id uint64, bucket uint8, depth int) {
	switch page := r.page(id); {
	case page != nil && depth < maxDepth && native.Uint16(page[8:]) == branchFlag:
		for _, at := range elements(page) {
			r.walk(native.Uint64(page[at+8:]), bucket, depth+1)
		}
	case page != nil && native.Uint16(page[8:]) == leafFlag:
		r.leaf(page, int64(id)*r.pageSize, bucket, depth)
	default:
		r.broken++
	}
}

// leaf notes the batches in a leaf that lies at offset. At maxDepth it follows no bucket.
func (r *reader) leaf(page []byte, offset int64, bucket uint8, depth int) {
	const bucketFlag, bucketHeaderBytes = 1, 16
	for _, at := range elements(page) {
		keyAt := int64(at) + int64(native.Uint32(page[at+4:]))
		valueAt := keyAt + int64(native.Uint32(page[at+8:]))
		end := valueAt + int64(native.Uint32(page[at+12:]))
		if end > int64(len(page)) {
			r.broken++
			continue
		}
		key, value := page[keyAt:valueAt], page[valueAt:end]
		switch named := slices.Index(buckets, string(key)); {
		case native.Uint32(page[at:]) != bucketFlag && len(key) == 8 && len(value) >= batchHeaderBytes:
			r.places = append(r.places, place{binary.BigEndian.Uint64(key), offset + valueAt, uint32(len(value)), bucket})
		case string(key) == "meta" || depth == maxDepth:
		case named <= 0 || len(value) < bucketHeaderBytes:
			r.broken++
		case native.Uint64(value) != 0:
			r.walk(native.Uint64(value), uint8(named), depth+1)
		case len(value) >= bucketHeaderBytes+pageHeaderBytes: // a small bucket has its page inline
			r.leaf(value[bucketHeaderBytes:], offset+valueAt+bucketHeaderBytes, uint8(named), maxDepth)
		}
	}
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (r *reader) batch(at place) Batch {
	value := r.bytes(at.offset, int64(at.size))
	const smallestMessage = 3
	data := value[batchHeaderBytes:]
	return Batch{
		Count: int(min(binary.BigEndian.Uint32(value[4:]), uint32(len(data)/smallestMessage))), Data: data,
		Born:   time.Unix(0, int64(binary.BigEndian.Uint64(value[8:]))),
		Intact: binary.BigEndian.Uint32(value) == crc32.Checksum(value[4:], castagnoli),
	}
}
