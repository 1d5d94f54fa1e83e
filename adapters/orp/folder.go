package orp

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"time"

	"edgebridge/adapters/internal/filesdir"
	"edgebridge/adapters/orp/internal/codec"
)

const (
	maxFileNameBytes = 128
	// maxFiles keeps the list within one packet.
	maxFiles = 100
	// settleFor is how old a file must be, so that none is offered half copied.
	settleFor = 2 * time.Second
)

// fileEntry is an entry of the list that the asset gets.
type fileEntry struct {
	Name     string `json:"name"`
	Size     int64  `json:"size"`
	Hash     string `json:"hash"`
	modified time.Time
}

func (e fileEntry) describes(info fs.FileInfo) bool {
	return e.Size == info.Size() && e.modified.Equal(info.ModTime())
}

// folder is options.files_dir. Every access goes through an [os.Root], which no
// name or symbolic link can leave.
type folder struct {
	path string
	// staging is the hidden file of an upload. Devices may share a folder.
	staging string
	upload  *upload // commands alone use it, one at a time

	mu     sync.Mutex
	hashed map[string]fileEntry
}

// newFolder returns nil if there is no path.
func newFolder(path, device string) *folder {
	if path == "" {
		return nil
	}
	return &folder{path: path, staging: ".upload-" + device, hashed: map[string]fileEntry{}}
}

func checkFileName(name string) error {
	switch {
	case name == "" || len(name) > maxFileNameBytes:
		return fmt.Errorf("a file's name has 1 to %d bytes", maxFileNameBytes)
	case name[0] == '.' || strings.ContainsAny(name, `/\`) || !codec.IsPlainText([]byte(name)):
		return errors.New("a file's name may not start with a dot, or hold slashes or control characters")
	default:
		return nil
	}
}

func (f *folder) within(work func(*os.Root) error) error {
	root, err := filesdir.Root(f.path)
	if err != nil {
		return err
	}
	defer root.Close()
	return work(root)
}

func (f *folder) open(name string) (*os.File, error) {
	file, _, err := filesdir.Open(f.path, name)
	return file, err
}

func (f *folder) remove(name string) error {
	return f.within(func(root *os.Root) error {
		if info, err := root.Lstat(name); err == nil && info.IsDir() {
			return fs.ErrNotExist
		}
		return root.Remove(name)
	})
}

// scan lists the files by name. The error tells of any that had to be left out.
func (f *folder) scan(ctx context.Context) (files []fileEntry, err error) {
	err = f.within(func(root *os.Root) error {
		entries, trouble := fs.ReadDir(root.FS(), ".")
		for _, entry := range entries {
			if entry.IsDir() || entry.Name()[0] == '.' {
				continue
			} else if len(files) == maxFiles {
				return fmt.Errorf("only the first %d files are offered", maxFiles)
			}
			if file, settled, err := f.examine(ctx, root, entry.Name()); err != nil && !errors.Is(err, fs.ErrNotExist) {
				trouble = fmt.Errorf("%q is left out: %w", entry.Name(), err)
			} else if settled {
				files = append(files, file)
			}
		}
		return trouble
	})
	return files, err
}

func (f *folder) known(name string) fileEntry {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.hashed[name]
}

func (f *folder) remember(entry fileEntry) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.hashed) >= 2*maxFiles { // at least half of these files are no longer offered
		clear(f.hashed)
	}
	f.hashed[entry.Name] = entry
}

func (f *folder) examine(ctx context.Context, root *os.Root, name string) (entry fileEntry, settled bool, err error) {
	if err := checkFileName(name); err != nil {
		return entry, false, err
	}
	info, err := root.Stat(name)
	if err != nil || !info.Mode().IsRegular() {
		return entry, false, err
	}
	if entry = f.known(name); entry.describes(info) {
		return entry, true, nil
	} else if time.Since(info.ModTime()).Abs() < settleFor {
		return entry, false, nil
	}
	file, err := f.open(name)
	if err != nil {
		return entry, false, err
	}
	defer file.Close()
	defer context.AfterFunc(ctx, func() { file.Close() })() // a large file must not hold up a stop
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return entry, false, err
	}
	entry = fileEntry{Name: name, Size: info.Size(), Hash: hex.EncodeToString(hash.Sum(nil)), modified: info.ModTime()}
	if info, err = file.Stat(); err != nil || !entry.describes(info) {
		return entry, false, err
	}
	f.remember(entry)
	return entry, true, nil
}
