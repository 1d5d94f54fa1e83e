package spool

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sort"
	"strconv"
	"strings"
)

const (
	largestFile = 512 << 10
	pageBytes   = 4 << 10
	// growBy is filled ahead of small writes. One that does not grow its file costs
	// the card a page, and no commit of the file system's journal.
	growBy = 32 << 10
)

var laneNames = [lanes]string{"readings", "streams", "parked"}

// logFile holds a lane's messages from first up to the next file's first.
type logFile struct {
	name  string
	first uint64
	// size is that on disk, and end where the next frame goes.
	size, end int64
	// sealed means that its end is not to be trusted, so frames go to a new file.
	sealed bool
	// unmeasured means that it could not be read at the start, and was given more numbers than it can have used.
	unmeasured bool
	// Messages from readSeq on lie beyond readOffset.
	readSeq    uint64
	readOffset int64
}

func newLogFile(in Lane, first uint64) *logFile {
	return &logFile{name: fmt.Sprintf("%s-%016x%s", laneNames[in], first, fileSuffix), first: first}
}

func parseFileName(name string) (Lane, *logFile) {
	laneName, rest, _ := strings.Cut(name, "-")
	in := Lane(slices.Index(laneNames[:], laneName))
	first, err := strconv.ParseUint(strings.TrimSuffix(rest, fileSuffix), 16, 64)
	if in < 0 || err != nil || first >= maxSeq || newLogFile(in, first).name != name {
		return 0, nil
	}
	return in, newLogFile(in, first)
}

// laneLog is a lane's files, oldest first.
type laneLog struct {
	lane  Lane
	files []*logFile
	// end follows the last message on disk, and acked is the first unacknowledged one by the disk's account.
	end, acked, mark uint64
	// evictedTo follows the last message whose file was removed to make room.
	evictedTo uint64
}

// endOf returns the number after the messages of the file at an index.
func (g *laneLog) endOf(index int) uint64 {
	if index+1 < len(g.files) {
		return g.files[index+1].first
	}
	return g.end
}

// find returns the index of the file that should hold a message, or -1.
func (g *laneLog) find(seq uint64) int {
	return sort.Search(len(g.files), func(i int) bool { return g.files[i].first > seq }) - 1
}

// bytesFrom returns the size of the files that are needed for the messages from seq on.
func (g *laneLog) bytesFrom(seq uint64) (total int64) {
	for _, file := range g.files[max(g.find(seq), 0):] {
		total += file.size
	}
	return total
}

// fileFor returns the file to which a frame is to be added.
func (g *laneLog) fileFor(seq uint64, limit int64) *logFile {
	if n := len(g.files); n > 0 {
		if last := g.files[n-1]; last.first == seq || !last.sealed && last.end < limit {
			return last
		}
	}
	g.files = append(g.files, newLogFile(g.lane, seq))
	return g.files[len(g.files)-1]
}

// write adds the first frames to one file, and returns how many that were.
func (g *laneLog) write(disk Disk, frames []frame, limit int64, buffer *[]byte) (n int, err error) {
	file, data := g.fileFor(frames[0].seq, limit), (*buffer)[:0]
	for ; n < len(frames) && (n == 0 || file.end+int64(len(data)) < limit); n++ {
		data = frames[n].appendTo(data)
	}
	end := file.end + int64(len(data))
	if end > file.size && end < limit && len(data) < pageBytes {
		data = append(data, bytes.Repeat([]byte{filler}, int(growBy-end%growBy))...)
	}
	*buffer = data
	if err := disk.Write(file.name, file.end, data); err != nil {
		if file.sealed = true; file.end == 0 {
			_ = disk.Remove(file.name) // it may never have been made
			g.files = g.files[:len(g.files)-1]
		}
		return 0, err
	}
	file.size, file.end, file.sealed = max(file.size, file.end+int64(len(data))), end, false
	g.end, g.acked, g.mark = frames[n-1].end(), frames[n-1].acked, frames[n-1].mark
	return n, nil
}

// removeFirst removes the oldest file, and reports whether it has gone.
func (g *laneLog) removeFirst(disk Disk) bool {
	if err := disk.Remove(g.files[0].name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false
	}
	g.files = g.files[1:]
	return true
}
