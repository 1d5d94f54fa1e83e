package orp

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"os"
	"strings"

	"edgebridge/point"
)

const maxUploadBytes = 256 << 20

// piece is one call of the action that puts a file in the folder.
type piece struct {
	name         string
	data         []byte
	offset, size int64
	sha256       string
}

// upload is a file whose pieces are arriving.
type upload struct {
	name          string
	size, written int64
	hash          hash.Hash
	wantedHash    string
}

// put takes a piece, and returns how many bytes of the file have come. The file
// appears under its name only when it is whole.
func (f *folder) put(p piece) (written int64, err error) {
	u := f.upload
	if p.offset == 0 {
		u = &upload{name: p.name, size: p.size, hash: sha256.New()}
	}
	switch {
	case u == nil || u.name != p.name || u.size != p.size:
		return 0, point.Errorf(point.CodeInvalidValue, "no upload with this name and size is under way; start at offset 0, and give the size with every piece")
	case p.offset != u.written:
		return 0, point.Errorf(point.CodeInvalidValue, "the next piece starts at offset %d, not %d", u.written, p.offset)
	case p.offset+int64(len(p.data)) > u.size:
		return 0, point.Errorf(point.CodeInvalidValue, "the piece runs past the size of %d bytes", u.size)
	case p.sha256 != "":
		u.wantedHash = p.sha256
	}
	f.upload = nil
	err = f.within(func(root *os.Root) error {
		err := f.stage(root, u, p.data)
		switch {
		case err == nil && u.written < u.size:
			f.upload = u
		case err == nil:
			err = f.complete(root, u)
		}
		if err != nil {
			_ = root.Remove(f.staging) // the next upload replaces it anyway
		}
		return err
	})
	return u.written, err
}

func (f *folder) stage(root *os.Root, u *upload, data []byte) error {
	flags := os.O_WRONLY | os.O_APPEND
	if u.written == 0 {
		flags |= os.O_CREATE | os.O_TRUNC
	}
	file, err := root.OpenFile(f.staging, flags, 0o640)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	u.hash.Write(data)
	if u.written += int64(len(data)); err == nil && u.written == u.size {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (f *folder) complete(root *os.Root, u *upload) error {
	sum := hex.EncodeToString(u.hash.Sum(nil))
	if u.wantedHash != "" && !strings.EqualFold(sum, u.wantedHash) {
		return point.Errorf(point.CodeMismatch, "the file's SHA-256 is %s, not the one given, so it was discarded", sum)
	}
	info, err := root.Stat(f.staging)
	if err != nil {
		return err
	}
	f.remember(fileEntry{Name: u.name, Size: u.size, Hash: sum, modified: info.ModTime()})
	return root.Rename(f.staging, u.name)
}
