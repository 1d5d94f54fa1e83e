package spool

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Disk is the folder of one spool. One goroutine uses it.
type Disk interface {
	// List returns the size of each file.
	List() (map[string]int64, error)
	// Read fills data from an offset, as far as the file goes.
	Read(name string, offset int64, data []byte) error
	// Write creates the file if need be, and returns when data would outlast a power cut.
	Write(name string, offset int64, data []byte) error
	Remove(name string) error
}

// Folder is a [Disk] at a path, which is created at the first write.
type Folder string

func (f Folder) path(name string) string { return filepath.Join(string(f), name) }

// List implements [Disk].
func (f Folder) List() (map[string]int64, error) {
	entries, err := os.ReadDir(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	sizes := map[string]int64{}
	for _, entry := range entries {
		// A file that cannot be looked at counts as empty, which its neighbours show to be damage.
		if info, err := entry.Info(); err != nil {
			sizes[entry.Name()] = 0
		} else if info.Mode().IsRegular() {
			sizes[entry.Name()] = info.Size()
		}
	}
	return sizes, err
}

// Read implements [Disk].
func (f Folder) Read(name string, offset int64, data []byte) error {
	file, err := os.Open(f.path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err = file.ReadAt(data, offset); errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// Write implements [Disk].
func (f Folder) Write(name string, offset int64, data []byte) error {
	if offset == 0 && os.Mkdir(string(f), 0o700) == nil {
		if err := syncFolder(filepath.Dir(string(f))); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(f.path(name), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err = file.WriteAt(data, offset); err == nil {
		err = syncData(file)
	}
	if err == nil && offset == 0 {
		err = syncFolder(string(f))
	}
	return err
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}

// Remove implements [Disk].
func (f Folder) Remove(name string) error { return os.Remove(f.path(name)) }
