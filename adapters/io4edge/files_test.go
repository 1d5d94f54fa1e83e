package io4edge

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// archive packs names and contents, which alternate.
func archive(members ...string) string {
	var packed bytes.Buffer
	writer := tar.NewWriter(&packed)
	_ = writer.WriteHeader(&tar.Header{Name: "./", Typeflag: tar.TypeDir}) // a buffer does not fail
	for i := 0; i < len(members); i += 2 {
		_ = writer.WriteHeader(&tar.Header{Name: members[i], Size: int64(len(members[i+1]))})
		_, _ = io.WriteString(writer, members[i+1])
	}
	writer.Close()
	return packed.String()
}

func manifestOf(version, hardware string, revision int) string {
	return fmt.Sprintf(`{"name":"IOU01-simulated","version":%q,"file":"fw.bin",`+"\r\n"+`"compatibility":{"hw":%q,"major_revs":[%d]}}`, version, hardware, revision)
}

func startWithFiles(t *testing.T, files map[string]string) (*bench, string) {
	folder := t.TempDir()
	for name, content := range files {
		testkit.Must(t, os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600))
	}
	return startBench(t, calm+"access: admin, options: {files_dir: "+folder+"}"), folder
}

func TestFirmwareArrivesWhole(t *testing.T) {
	for _, size := range []int{1, chunkSize, 3*chunkSize + 1} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			image := strings.Repeat("\xfe\xed\x00", size)[:size]
			hash := fmt.Sprintf("%x", sha256.Sum256([]byte(image)))
			b, folder := startWithFiles(t, map[string]string{"new.FWPKG": archive("./fw.bin", image, "./manifest.json", manifestOf(hash[:12], "s101-iou", 1))})
			b.Call("core/load_firmware", "new.FWPKG\n").Is(fmt.Sprintf(`{"file":"new.FWPKG","bytes":%d,"sha256":%q,"restarting":true}`, size, hash))
			b.WaitEvent(point.EventProgress, fmt.Sprintf("done=%d total=%d", size, size))
			b.WaitValue("core/firmware_version", `"`+hash[:12]+`"`)
			b.Call("core/load_firmware", "new.FWPKG").Is(`{"file":"new.FWPKG","bytes":0,"skipped":true}`)
			b.Call("core/read_partition", "app").Is(fmt.Sprintf(`{"file":"partitions/dev-app.bin","bytes":%d,"sha256":%q}`, size, hash))
			saved, err := os.ReadFile(filepath.Join(folder, "partitions/dev-app.bin"))
			testkit.Must(t, err)
			testkit.Equal(t, "partition", string(saved), image)
			testkit.Equal(t, "complaints", len(b.Events(point.EventLog)), 0)
		})
	}
}

func TestForcedLoadAndFallbackAreReported(t *testing.T) {
	b, _ := startWithFiles(t, map[string]string{"same": archive("manifest.json", manifestOf("1.0.0", "S101", 1), "fw.bin", "x")})
	testkit.Contains(t, b.Call("core/load_firmware", `{"file":"same","force":true}`).OK().Value.String(), `"bytes":1,`)
	b.WaitEvent(point.EventLog, `not the "1.0.0" that was loaded`)
}

func TestUnfitFirmwareNeverReachesTheDevice(t *testing.T) {
	good := manifestOf("2", "S101", 1)
	files := map[string]string{
		"it is for \"S101-IOU07\"": archive("manifest.json", manifestOf("2", "S101-IOU07", 1), "fw.bin", "x"),
		"has revision 1":           archive("manifest.json", manifestOf("2", "S101", 2), "fw.bin", "x"),
		"needs name, version":      archive("manifest.json", manifestOf("2", "", 1), "fw.bin", "x"),
		"manifest.json is faulty":  archive("manifest.json", "{", "fw.bin", "x"),
		"no file \"manifest.json":  archive("fw.bin", "x"),
		"no file \"fw.bin":         archive("manifest.json", good),
		"twice":                    archive("manifest.json", good, "fw.bin", "x", "./fw.bin", "y"),
		"its image is empty":       archive("manifest.json", good, "fw.bin", ""),
		"not a whole tar":          archive("manifest.json", good, "fw.bin", strings.Repeat("x", 9000))[:5000],
		"compressed":               "\x1f\x8b\x08....",
		"it is empty":              "",
	}
	b, folder := startWithFiles(t, map[string]string{"page.fwpkg": "<html>", "huge": ""})
	for cause, content := range files {
		testkit.Must(t, os.WriteFile(filepath.Join(folder, "file"), []byte(content), 0o600))
		b.Call("core/load_firmware", "file").Fails(point.CodeInvalidValue, cause)
	}
	outside := testkit.WriteFile(t, "outside", "x")
	testkit.Must(t, os.Symlink(outside, filepath.Join(folder, "link")))
	testkit.Must(t, syscall.Mkfifo(filepath.Join(folder, "pipe"), 0o600))
	testkit.Must(t, os.Truncate(filepath.Join(folder, "huge"), maxFile+1))
	for name, cause := range map[string]string{
		outside: "inside options.files_dir", "../x": "inside options.files_dir", "link": "escapes", "pipe": "not a plain file",
		"missing": "no such file", "huge": "limit of 64 MiB", "page.fwpkg": "not a whole tar",
	} {
		b.Call("core/load_firmware", name).Fails(point.CodeInvalidValue, cause)
	}
	b.Call("core/read_partition", "../x").Fails(point.CodeInvalidValue)
	b.Call("core/read_partition", "nvs").Fails(point.CodeRejected, "ILLEGAL_PARAMETER")
	left, _ := filepath.Glob(filepath.Join(folder, "partitions/*"))
	testkit.Equal(t, "files left behind", len(left), 0)
	testkit.Equal(t, "changes", b.device.Changes(), 0)
}

func imageIn(content string) (string, error) {
	firmware, err := openImage("a.fwpkg", io.NewSectionReader(strings.NewReader(content), 0, int64(len(content))))
	if err != nil {
		return "", err
	}
	all, err := io.ReadAll(firmware)
	if int64(len(all)) != firmware.size {
		return "", errShort
	}
	return string(all), err
}

var errShort = errors.New("an accepted image is not of its stated size")

func TestAPackageGivesItsWholeImageOrNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		image, prefix := rapid.StringN(1, 2000, -1).Draw(t, "image"), rapid.SampledFrom([]string{"", "./"}).Draw(t, "prefix")
		members := [][]string{{prefix + "fw.bin", image}, {"._manifest.json", "x"}, {prefix + "manifest.json", rapid.SampledFrom([]string{"", "\ufeff"}).Draw(t, "mark") + manifestOf("1", "S", 1)}}
		packed := archive(slices.Concat(rapid.Permutation(members).Draw(t, "order")...)...)
		if got, err := imageIn(packed); err != nil || got != image {
			t.Fatalf("got %q, %v", got, err)
		}
		if got, err := imageIn(packed[:rapid.IntRange(0, len(packed)).Draw(t, "cut")]); errors.Is(err, errShort) || err == nil && got != image {
			t.Fatalf("a cut package gave %q, %v", got, err)
		}
	})
}

func FuzzPackage(f *testing.F) {
	f.Add(archive("manifest.json", manifestOf("1", "S", 1), "fw.bin", "image"))
	f.Fuzz(func(t *testing.T, content string) {
		if image, err := imageIn(content); errors.Is(err, errShort) || err == nil && image == "" {
			t.Errorf("accepted %q: %v", image, err)
		}
	})
}
