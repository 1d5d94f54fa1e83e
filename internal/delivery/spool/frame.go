package spool

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"time"
)

// Format 2 is a folder of files called <lane>-<first seq in hex>.2.log, each a run
// of frames. A frame is "EBS2", the CRC-32C of all after it (4 bytes), the length
// of its data (4), its number of messages (4), the first one's seq (8), the lane's
// first unacknowledged seq (8) and its mark (8), the first message's Unix
// nanoseconds (8), and the packed messages. Numbers are big-endian.
//
// A frame with messages but no data stands for dropped ones. One with neither only
// carries the acknowledgements. Every frame can be found and checked by itself, and
// a gap in the numbers says exactly how many messages damage has cost.
const (
	fileSuffix  = ".2.log"
	headerBytes = 48
	// filler is in the unused end of a file. Damage is mostly 0x00 or 0xFF.
	filler = 0xa5
)

var (
	magic      = []byte("EBS2")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

type frame struct {
	seq, acked, mark uint64
	count            int
	stamp            time.Time
	data             []byte
}

func (f *frame) end() uint64 { return f.seq + uint64(f.count) }

func (f *frame) appendTo(dst []byte) []byte {
	start, order := len(dst), binary.BigEndian
	dst = order.AppendUint32(order.AppendUint32(order.AppendUint32(append(dst, magic...), 0), uint32(len(f.data))), uint32(f.count))
	for _, number := range []uint64{f.seq, f.acked, f.mark, uint64(f.stamp.UnixNano())} {
		dst = order.AppendUint64(dst, number)
	}
	dst = append(dst, f.data...)
	order.PutUint32(dst[start+4:], crc32.Checksum(dst[start+8:], castagnoli))
	return dst
}

// decodeFrame returns the frame at the start of content and its size, or 0 if there is none.
func decodeFrame(content []byte) (frame, int) {
	order := binary.BigEndian
	if len(content) < headerBytes || !bytes.HasPrefix(content, magic) || int64(order.Uint32(content[8:])) > int64(len(content)-headerBytes) {
		return frame{}, 0
	}
	size := headerBytes + int(order.Uint32(content[8:]))
	if order.Uint32(content[4:]) != crc32.Checksum(content[8:size], castagnoli) {
		return frame{}, 0
	}
	f := frame{
		count: int(order.Uint32(content[12:]) & (1<<31 - 1)), seq: order.Uint64(content[16:]), acked: order.Uint64(content[24:]),
		mark: order.Uint64(content[32:]), stamp: time.Unix(0, int64(order.Uint64(content[40:]))),
	}
	if size > headerBytes {
		f.data = content[headerBytes:size:size]
	}
	return f, size
}

// maxSeq is beyond any real number, and far from overflowing.
const maxSeq = 1 << 60

// decodeFrames returns the good frames, wherever they lie, and the offset after the last.
func decodeFrames(content []byte) (frames []frame, end int) {
	for at := 0; ; {
		skip := bytes.Index(content[at:], magic)
		if skip < 0 {
			return frames, end
		}
		at += skip
		if f, size := decodeFrame(content[at:]); size > 0 && f.seq < maxSeq && (f.data == nil || f.count > 0 && wellFormed(f.data, f.count)) {
			frames, at, end = append(frames, f), at+size, at+size
		} else {
			at++
		}
	}
}
