package fwpkg

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/io4edge/internal/codec/fwpkg/fwpkgtest"
)

func imageIn(content string) (string, error) {
	firmware, err := Open("a.fwpkg", io.NewSectionReader(strings.NewReader(content), 0, int64(len(content))), strconv.Quote)
	if err != nil {
		return "", err
	}
	all, err := io.ReadAll(io.NewSectionReader(firmware, 0, firmware.Size))
	if int64(len(all)) != firmware.Size {
		return "", errShort
	}
	return string(all), err
}

var errShort = errors.New("an accepted image is not of its stated size")

func TestAPackageGivesItsWholeImageOrNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		image, prefix := rapid.StringN(1, 2000, -1).Draw(t, "image"), rapid.SampledFrom([]string{"", "./"}).Draw(t, "prefix")
		members := [][]string{{prefix + "fw.bin", image}, {"._manifest.json", "x"}, {prefix + "manifest.json", rapid.SampledFrom([]string{"", "\ufeff"}).Draw(t, "mark") + fwpkgtest.Manifest("1", "S", 1)}}
		packed := fwpkgtest.Archive(slices.Concat(rapid.Permutation(members).Draw(t, "order")...)...)
		if got, err := imageIn(packed); err != nil || got != image {
			t.Fatalf("got %q, %v", got, err)
		}
		if got, err := imageIn(packed[:rapid.IntRange(0, len(packed)).Draw(t, "cut")]); errors.Is(err, errShort) || err == nil && got != image {
			t.Fatalf("a cut package gave %q, %v", got, err)
		}
	})
}

func FuzzPackage(f *testing.F) {
	f.Add(fwpkgtest.Archive("manifest.json", fwpkgtest.Manifest("1", "S", 1), "fw.bin", "image"))
	f.Fuzz(func(t *testing.T, content string) {
		if image, err := imageIn(content); errors.Is(err, errShort) || err == nil && image == "" {
			t.Errorf("accepted %q: %v", image, err)
		}
	})
}
