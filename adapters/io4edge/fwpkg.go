package io4edge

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

	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/textfile"
	"edgebridge/internal/base/typed"
)

const (
	// maxFile bounds a firmware file and a partition. The devices have less flash.
	maxFile     = 64 << 20
	maxManifest = 64 << 10
)

type manifest struct {
	Name          string `json:"name"`
	Version       string `json:"version"`
	File          string `json:"file"`
	Compatibility struct {
		Hardware  string   `json:"hw"`
		Revisions []uint32 `json:"major_revs"`
	} `json:"compatibility"`
}

// image is firmware, read as it is sent so that it never sits in memory.
type image struct {
	io.Reader
	size int64
	// manifest is nil for a raw image.
	manifest *manifest
}

// openImage tells a package from a raw image by content, so that no archive is ever flashed.
func openImage(name string, file *io.SectionReader) (image, error) {
	const tarMagicAt = 257
	start := make([]byte, tarMagicAt+5)
	_, _ = file.ReadAt(start, 0) // a shorter file leaves zeros
	isPacked := func(magic string) bool { return bytes.HasPrefix(start, []byte(magic)) }
	switch {
	case file.Size() == 0:
		return image{}, errors.New("it is empty")
	case file.Size() > maxFile:
		return image{}, fmt.Errorf("it is larger than the limit of %d MiB", maxFile>>20)
	case slices.ContainsFunc([]string{"\x1f\x8b\x08", "PK\x03\x04", "\xfd7zXZ", "\x28\xb5\x2f\xfd", "BZh"}, isPacked):
		return image{}, errors.New("it is compressed; unpack it first")
	case string(start[tarMagicAt:]) == "ustar" || strings.EqualFold(path.Ext(name), ".fwpkg"):
		return openPackage(file)
	default:
		return image{Reader: file, size: file.Size()}, nil
	}
}

func openPackage(file *io.SectionReader) (image, error) {
	member, size, err := findMember(file, "manifest.json")
	if err != nil {
		return image{}, err
	}
	if size > maxManifest {
		return image{}, fmt.Errorf("its manifest.json is larger than the limit of %d KiB", maxManifest>>10)
	}
	m, err := readManifest(member)
	if err != nil {
		return image{}, fmt.Errorf("its manifest.json is faulty: %w", err)
	}
	if member, size, err = findMember(file, m.File); err == nil && size == 0 {
		err = errors.New("its image is empty")
	}
	return image{member, size, m}, err
}

func readManifest(member io.Reader) (*manifest, error) {
	content, err := io.ReadAll(member)
	if err != nil {
		return nil, err
	}
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	m := new(manifest)
	if err := json.Unmarshal([]byte(text), m); err != nil {
		return nil, err
	}
	if m.Name == "" || m.Version == "" || m.File == "" || m.Compatibility.Hardware == "" || len(m.Compatibility.Revisions) == 0 {
		return nil, errors.New("it needs name, version, file, compatibility.hw and compatibility.major_revs")
	}
	return m, nil
}

// findMember walks the whole archive, so one that was cut short fails before any of it is sent.
func findMember(file *io.SectionReader, name string) (member io.Reader, size int64, err error) {
	walk := io.NewSectionReader(file, 0, file.Size())
	archive := tar.NewReader(walk)
	for {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF) && member == nil:
			return nil, 0, fmt.Errorf("the package holds no file %s", typed.Shorten(name))
		case errors.Is(err, io.EOF):
			return member, size, nil
		case err != nil:
			return nil, 0, fmt.Errorf("it is not a whole tar archive, as a package must be: %w", err)
		case header.Typeflag != tar.TypeReg || path.Clean(header.Name) != path.Clean(name):
			continue
		case member != nil:
			return nil, 0, fmt.Errorf("the package holds %s twice", typed.Shorten(name))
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

func (m *manifest) suits(hardware *pb.Hardware) error {
	article := deviceText(hardware.GetRootArticle())
	switch {
	case hardware == nil:
		return errors.New("the device has no hardware identity to check it against")
	case !strings.HasPrefix(strings.ToLower(article), strings.ToLower(m.Compatibility.Hardware)):
		return fmt.Errorf("it is for %s, but the device is %s", typed.Shorten(m.Compatibility.Hardware), typed.Shorten(article))
	case !slices.Contains(m.Compatibility.Revisions, hardware.MajorVersion):
		return fmt.Errorf("it is for the hardware revisions %v, but the device has revision %d", m.Compatibility.Revisions, hardware.MajorVersion)
	default:
		return nil
	}
}

func (m *manifest) isRunning(firmware *pb.Firmware) bool {
	return strings.EqualFold(m.Name, deviceText(firmware.Name)) && m.Version == deviceText(firmware.Version)
}
