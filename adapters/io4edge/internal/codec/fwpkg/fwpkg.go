// Package fwpkg reads io4edge firmware files: a raw image, or a package, which is
// a tar archive of an image and its manifest.json.
package fwpkg

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"edgebridge/internal/base/textfile"
)

const (
	// MaxBytes bounds a firmware file and a partition. The devices have less flash.
	MaxBytes    = 64 << 20
	maxManifest = 64 << 10
)

// Manifest says what firmware a package holds, and for which hardware.
type Manifest struct {
	Name          string `json:"name"`
	Version       string `json:"version"`
	File          string `json:"file"`
	Compatibility struct {
		Hardware  string   `json:"hw"`
		Revisions []uint32 `json:"major_revs"`
	} `json:"compatibility"`
}

// Image is firmware, read as it is sent so that it never sits in memory.
type Image struct {
	io.ReaderAt
	Size int64
	// Manifest is nil for a raw image.
	Manifest *Manifest
}

// Open returns the image in a file. It tells a package from a raw image by content,
// so that no archive is ever flashed. quote shows a name from the file in an error.
func Open(name string, file *io.SectionReader, quote func(string) string) (Image, error) {
	const tarMagicAt = 257
	start := make([]byte, tarMagicAt+5)
	_, _ = file.ReadAt(start, 0) // a shorter file leaves zeros
	isPacked := func(magic string) bool { return bytes.HasPrefix(start, []byte(magic)) }
	switch {
	case file.Size() == 0:
		return Image{}, errors.New("it is empty")
	case file.Size() > MaxBytes:
		return Image{}, fmt.Errorf("it is larger than the limit of %d MiB", MaxBytes>>20)
	case slices.ContainsFunc([]string{"\x1f\x8b\x08", "PK\x03\x04", "\xfd7zXZ", "\x28\xb5\x2f\xfd", "BZh"}, isPacked):
		return Image{}, errors.New("it is compressed; unpack it first")
	case string(start[tarMagicAt:]) == "ustar" || strings.EqualFold(path.Ext(name), ".fwpkg"):
		return openPackage(file, quote)
	default:
		return Image{ReaderAt: file, Size: file.Size()}, nil
	}
}

func openPackage(file *io.SectionReader, quote func(string) string) (Image, error) {
	member, size, err := findMember(file, "manifest.json", quote)
	if err != nil {
		return Image{}, err
	}
	if size > maxManifest {
		return Image{}, fmt.Errorf("its manifest.json is larger than the limit of %d KiB", maxManifest>>10)
	}
	m, err := readManifest(member)
	if err != nil {
		return Image{}, fmt.Errorf("its manifest.json is faulty: %w", err)
	}
	if member, size, err = findMember(file, m.File, quote); err == nil && size == 0 {
		err = errors.New("its image is empty")
	}
	return Image{member, size, m}, err
}

func readManifest(member io.Reader) (*Manifest, error) {
	content, err := io.ReadAll(member)
	if err != nil {
		return nil, err
	}
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	m := new(Manifest)
	if err := json.Unmarshal([]byte(text), m); err != nil {
		return nil, err
	}
	if m.Name == "" || m.Version == "" || m.File == "" || m.Compatibility.Hardware == "" || len(m.Compatibility.Revisions) == 0 {
		return nil, errors.New("it needs name, version, file, compatibility.hw and compatibility.major_revs")
	}
	return m, nil
}

// findMember walks the whole archive, so one that was cut short fails before any of it is sent.
func findMember(file *io.SectionReader, name string, quote func(string) string) (member *io.SectionReader, size int64, err error) {
	walk := io.NewSectionReader(file, 0, file.Size())
	archive := tar.NewReader(walk)
	for {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF) && member == nil:
			return nil, 0, fmt.Errorf("the package holds no file %s", quote(name))
		case errors.Is(err, io.EOF):
			return member, size, nil
		case err != nil:
			return nil, 0, fmt.Errorf("it is not a whole tar archive, as a package must be: %w", err)
		case header.Typeflag != tar.TypeReg || path.Clean(header.Name) != path.Clean(name):
			continue
		case member != nil:
			return nil, 0, fmt.Errorf("the package holds %s twice", quote(name))
		}
		for key := range header.PAXRecords {
			if strings.HasPrefix(key, "GNU.sparse.") {
				return nil, 0, errors.New("the package holds a sparse file; pack it without --sparse")
			}
		}
		offset, _ := walk.Seek(0, io.SeekCurrent)
		member, size = io.NewSectionReader(file, offset, header.Size), header.Size
	}
}
