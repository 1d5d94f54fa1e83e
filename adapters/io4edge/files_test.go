package io4edge

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/io4edge/internal/codec/fwpkg"
	"edgebridge/adapters/io4edge/internal/codec/fwpkg/fwpkgtest"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func startWithFiles(t *testing.T, files map[string]string) (*bench, string) {
	folder := t.TempDir()
	for name, content := range files {
		testkit.Must(t, os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600))
	}
	return startBench(t, longTimeout+fmt.Sprintf("access: admin, options: {files_dir: %q}", folder)), folder
}

func TestFirmwareArrivesWhole(t *testing.T) {
	for _, size := range []int{1, chunkSize, 3*chunkSize + 1} {
		t.Run(fmt.Sprint(size), onFakeClock(func(t *testing.T) {
			image := strings.Repeat("\xfe\xed\x00", size)[:size]
			hash := fmt.Sprintf("%x", sha256.Sum256([]byte(image)))
			b, folder := startWithFiles(t, map[string]string{"new.FWPKG": fwpkgtest.Archive("./fw.bin", image, "./manifest.json", fwpkgtest.Manifest(hash[:12], "s101-iou", 1))})
			b.Call("core/load_firmware", "new.FWPKG\n").Is(fmt.Sprintf(`{"file":"new.FWPKG","bytes":%d,"sha256":%q,"restarting":true}`, size, hash))
			b.WaitEvent(point.EventProgress, fmt.Sprintf("done=%d total=%d", size, size))
			b.WaitValue("core/firmware_version", `"`+hash[:12]+`"`)
			b.Call("core/load_firmware", "new.FWPKG").Is(`{"file":"new.FWPKG","bytes":0,"skipped":true}`)
			b.Call("core/read_partition", "app").Is(fmt.Sprintf(`{"file":"partitions/dev-app.bin","bytes":%d,"sha256":%q}`, size, hash))
			saved, err := os.ReadFile(filepath.Join(folder, "partitions/dev-app.bin"))
			testkit.Must(t, err)
			testkit.Equal(t, "partition", string(saved), image)
			testkit.Equal(t, "complaints", len(b.Events(point.EventLog)), 0)
		}))
	}
}

func TestForcedLoadAndFallbackAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, _ := startWithFiles(t, map[string]string{"same": fwpkgtest.Archive("manifest.json", fwpkgtest.Manifest("1.0.0", "S101", 1), "fw.bin", "x")})
		testkit.Contains(t, b.Call("core/load_firmware", `{"file":"same","force":true}`).OK().Value.String(), `"bytes":1,`)
		b.WaitEvent(point.EventLog, `not the "1.0.0" that was loaded`)
	})
}

func TestUnfitFirmwareNeverReachesTheDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		good := fwpkgtest.Manifest("2", "S101", 1)
		files := map[string]string{
			"it is for \"S101-IOU07\"": fwpkgtest.Archive("manifest.json", fwpkgtest.Manifest("2", "S101-IOU07", 1), "fw.bin", "x"),
			"has revision 1":           fwpkgtest.Archive("manifest.json", fwpkgtest.Manifest("2", "S101", 2), "fw.bin", "x"),
			"needs name, version":      fwpkgtest.Archive("manifest.json", fwpkgtest.Manifest("2", "", 1), "fw.bin", "x"),
			"manifest.json is faulty":  fwpkgtest.Archive("manifest.json", "{", "fw.bin", "x"),
			"no file \"manifest.json":  fwpkgtest.Archive("fw.bin", "x"),
			"no file \"fw.bin":         fwpkgtest.Archive("manifest.json", good),
			"twice":                    fwpkgtest.Archive("manifest.json", good, "fw.bin", "x", "./fw.bin", "y"),
			"its image is empty":       fwpkgtest.Archive("manifest.json", good, "fw.bin", ""),
			"not a whole tar":          fwpkgtest.Archive("manifest.json", good, "fw.bin", strings.Repeat("x", 9000))[:5000],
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
		testkit.Must(t, os.Truncate(filepath.Join(folder, "huge"), fwpkg.MaxBytes+1))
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
	})
}
