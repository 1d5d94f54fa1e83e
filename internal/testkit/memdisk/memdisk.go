// Package memdisk is a spool's disk in memory, which can fail as SD cards do.
package memdisk

import (
	"bytes"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"
)

// PageBytes is the unit in which the disk is written and damaged.
const PageBytes = 4096

// Faults are how a disk misbehaves.
type Faults struct {
	// Full makes each write stop half way, and ReadOnly refuses writes and removals.
	Full, ReadOnly, Unreadable bool
	// WriteTime is how long a write takes.
	WriteTime time.Duration
}

// Disk is safe for concurrent use. The zero value is empty and sound.
type Disk struct {
	mu     sync.Mutex
	files  map[string][]byte
	faults Faults
	pages  int
	// writing is the write under way, if any.
	writing *write
}

type write struct {
	name   string
	offset int64
	data   []byte
}

// Set changes the faults.
func (d *Disk) Set(faults Faults) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.faults = faults
}

// List returns the size of each file.
func (d *Disk) List() (map[string]int64, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	sizes := map[string]int64{}
	for name, content := range d.files {
		sizes[name] = int64(len(content))
	}
	return sizes, nil
}

// Read fills data from an offset, as far as the file goes.
func (d *Disk) Read(name string, offset int64, data []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	content, found := d.files[name]
	if d.faults.Unreadable {
		return syscall.EIO
	} else if !found {
		return fs.ErrNotExist
	}
	copy(data, content[min(offset, int64(len(content))):])
	return nil
}

// Write creates the file if need be.
func (d *Disk) Write(name string, offset int64, data []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if wait := d.faults.WriteTime; wait > 0 {
		d.writing = &write{name, offset, data}
		d.mu.Unlock()
		<-time.After(wait)
		d.mu.Lock()
		d.writing = nil
	}
	switch {
	case d.faults.ReadOnly:
		return syscall.EROFS
	case d.faults.Full:
		d.put(write{name, offset, data[:len(data)/2]})
		return syscall.ENOSPC
	}
	d.put(write{name, offset, data})
	return nil
}

func (d *Disk) put(w write) {
	if d.files == nil {
		d.files = map[string][]byte{}
	}
	content, end := d.files[w.name], int(w.offset)+len(w.data)
	content = append(content, make([]byte, max(end-len(content), 0))...)
	copy(content[w.offset:], w.data)
	d.files[w.name] = content
	d.pages += (end+PageBytes-1)/PageBytes - int(w.offset)/PageBytes
}

// Remove removes a file.
func (d *Disk) Remove(name string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.faults.ReadOnly {
		return syscall.EROFS
	}
	delete(d.files, name)
	return nil
}

// PagesWritten returns how many pages all writes so far have touched.
func (d *Disk) PagesWritten() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.pages
}

// AfterPowerCut returns a sound copy, with half of any write under way, and whether there was one.
func (d *Disk) AfterPowerCut() (left *Disk, torn bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	left = &Disk{files: map[string][]byte{}}
	for name, content := range d.files {
		left.files[name] = bytes.Clone(content)
	}
	if w := d.writing; w != nil {
		left.put(write{w.name, w.offset, w.data[:len(w.data)/2]})
	}
	return left, d.writing != nil
}

// Pages returns the memory of every page, in the order of the files, for a test to
// damage while nothing uses the disk.
func (d *Disk) Pages() (pages [][]byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(d.files)) {
		pages = slices.AppendSeq(pages, slices.Chunk(d.files[name], PageBytes))
	}
	return pages
}

// Damage fills one page, chosen by a number of any size, with a byte.
func (d *Disk) Damage(choice int, with byte) {
	pages := d.Pages()
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(pages) > 0 {
		page := pages[choice%len(pages)]
		copy(page, bytes.Repeat([]byte{with}, len(page)))
	}
}
