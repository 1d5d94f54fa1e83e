package spark

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

const update = "_device/update_firmware"

func startWithImage(t *testing.T, size int) (b *bench, folder, digest string) {
	image := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(image)
	folder = filepath.Dir(testkit.WriteFile(t, "brewblox-p1.bin", string(image)))
	return startBench(t, "hex", "access: admin", fmt.Sprintf("files_dir: %q, ", folder)), folder, fmt.Sprintf("%x", sha256.Sum256(image))
}

// inFakeTime keeps a busy machine from passing the updater's fixed one-second timeouts.
func inFakeTime(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

func TestAnImageArrivesWhole(t *testing.T) {
	for _, size := range []int{1, 2048, 260*1024 + 7} { // the last wraps the sequence number
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			inFakeTime(t, func(t *testing.T) {
				b, _, digest := startWithImage(t, size)
				b.Call(update, "brewblox-p1.bin").Is(fmt.Sprintf(`{"bytes":%d,"sha256":%q}`, size, digest))
				b.WaitEvent(point.EventProgress, fmt.Sprintf("path=%s done=%d total=%[2]d ", update, size))
				b.waitReset(t, "update done")
				testkit.Equal(t, "version", b.Snapshot().Info["firmware_version"], digest[:8])
				header := append(fmt.Appendf(nil, "\x02\x00\xff\x02binary\x00%d ", size), make([]byte, 1029)...)[:1029]
				testkit.Contains(t, fmt.Sprintf("%q", b.requests()), fmt.Sprintf(`"F\n" " " " " %q`, header), `"\x04" "\x04" "\x02\x00\xff\x00`)
			})
		})
	}
}

// spoilingPacket damages the sequence number of the second packet of the image.
func spoilingPacket(once bool) spoiler {
	return func(data []byte) ([]byte, bool) {
		hit := bytes.HasPrefix(data, []byte{2, 2, 253})
		if hit {
			data[2] = 0
		}
		return data, hit && once
	}
}

func TestARefusedPacketIsSentAgain(t *testing.T) {
	inFakeTime(t, func(t *testing.T) {
		b, _, digest := startWithImage(t, 5000)
		b.spoil(&b.fromBridge, spoilingPacket(true))
		b.Call(update, "brewblox-p1.bin").OK()
		b.waitReset(t, "update done")
		testkit.Equal(t, "version", b.Snapshot().Info["firmware_version"], digest[:8])
	})
}

func TestAPacketThatIsRefusedTwiceEndsTheUpdate(t *testing.T) {
	inFakeTime(t, func(t *testing.T) {
		b, _, _ := startWithImage(t, 5000)
		b.spoil(&b.fromBridge, spoilingPacket(false))
		b.Call(update, "brewblox-p1.bin").Fails(point.CodeRejected, "after 1024 of 5000 bytes", "twice")
		b.waitReset(t, "update failed")
	})
}

func TestTheDeviceMayCancelAnUpdate(t *testing.T) {
	inFakeTime(t, func(t *testing.T) {
		b, _, _ := startWithImage(t, 5000)
		b.spoil(&b.fromBridge, replacing("binary\x005000", "binary\x000000"))
		b.Call(update, "brewblox-p1.bin").Fails(point.CodeRejected, "cancelled")
		b.waitReset(t, "update failed")
	})
}

func TestABadImageNeverStopsControl(t *testing.T) {
	t.Parallel()
	b, folder, _ := startWithImage(t, 10)
	outside := testkit.WriteFile(t, "outside.bin", "x")
	relative, err := filepath.Rel(folder, outside)
	testkit.Must(t, err)
	testkit.Must(t, os.Symlink(outside, filepath.Join(folder, "link.bin")))
	testkit.Must(t, syscall.Mkfifo(filepath.Join(folder, "fifo"), 0o600))
	for name, size := range map[string]int{"empty.bin": 0, "huge.bin": maxImageBytes + 1, "brewblox-photon.bin": 10} {
		testkit.Must(t, os.WriteFile(filepath.Join(folder, name), make([]byte, size), 0o600))
	}
	changes := b.device.Changes()
	for name, cause := range map[string]string{
		outside: "inside options.files_dir", relative: "inside options.files_dir", "link.bin": "escapes", "missing.bin": "no such file", `""`: "inside options.files_dir",
		".": "not a plain file", "fifo": "not a plain file", "empty.bin": "empty", "huge.bin": "1 MiB", "brewblox-photon.bin": "the device is p1",
	} {
		b.Call(update, name).Fails(point.CodeInvalidValue, cause)
	}
	testkit.Equal(t, "changes", b.device.Changes(), changes)
	startBench(t, "hex", "access: admin", "").Call(update, outside).Fails(point.CodeUnsupported, "files_dir")
}
