// Package store keeps small JSON documents in the data folder, whole across
// power cuts.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// format is the version of the envelope around every document.
const format = 1

type envelope struct {
	Format int             `json:"format"`
	Data   json.RawMessage `json:"data"`
}

// ErrInUse means that another process has the folder.
var ErrInUse = errors.New("another edgebridge is using")

// Store is a locked data folder. A nil Store keeps nothing.
type Store struct {
	dir  string
	lock *os.File
}

// Open creates the folder if need be, and locks it against other processes.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// Locking the folder itself works on a read-only disk too.
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		lock.Close()
		return nil, fmt.Errorf("%w %s; stop it, or give each its own data_dir", ErrInUse, dir)
	}
	return &Store{dir: dir, lock: lock}, nil
}

// Close releases the folder.
func (s *Store) Close() error {
	if s == nil {
		return nil
	}
	return s.lock.Close()
}

func (s *Store) path(name string) string {
	return filepath.Join(s.dir, url.PathEscape(name)+".json")
}

// Load returns the document saved under name, or nil if there is none. A file
// that cannot be understood is set aside, and the error says where.
func (s *Store) Load(name string) ([]byte, error) {
	if s == nil {
		return nil, nil
	}
	content, err := os.ReadFile(s.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var stored envelope
	if err = json.Unmarshal(content, &stored); err == nil && stored.Format != format {
		err = fmt.Errorf("it has format %d, and this release reads format %d", stored.Format, format)
	}
	if err != nil {
		return nil, SetAside(s.path(name), err)
	}
	return stored.Data, nil
}

// Save replaces the document under name. Calls for one name must not overlap.
func (s *Store) Save(name string, document []byte) error {
	if s == nil {
		return nil
	}
	content, err := json.Marshal(envelope{Format: format, Data: document})
	if err != nil {
		return err
	}
	aside, err := os.OpenFile(s.path(name)+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = aside.Write(content)
	if err = errors.Join(err, aside.Sync(), aside.Close()); err != nil {
		return errors.Join(err, os.Remove(aside.Name()))
	}
	if err := os.Rename(aside.Name(), s.path(name)); err != nil {
		return err
	}
	return s.lock.Sync() // the rename lasts only once the folder is synced
}

// SetAside renames an unusable file, so that nothing overwrites it, and returns
// an error that tells the whole story.
func SetAside(path string, cause error) error {
	aside := path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000")
	if err := os.Rename(path, aside); err != nil {
		return fmt.Errorf("%s is unusable (%w) and cannot be set aside: %w", path, cause, err)
	}
	return fmt.Errorf("%s is unusable (%w); it is kept as %s", path, cause, filepath.Base(aside))
}
