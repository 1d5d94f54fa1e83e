package spark

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"edgebridge/adapters/internal/filesdir"
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	updateFirmware = "update_firmware"
	// maxImageBytes is all the flash of a Spark 2 or 3.
	maxImageBytes = 1 << 20
)

var errUpdating = errors.New("the device is restarting after a firmware update")

type updateResult struct {
	Bytes  int    `json:"bytes"`
	SHA256 string `json:"sha256"`
}

func (s *session) updateFirmware(ctx context.Context, args point.Args) (point.Outcome, error) {
	if s.client.identity.Platform == "esp32" {
		return point.Outcome{}, point.Errorf(point.CodeUnsupported, "a Spark 4 takes no image over this link; it downloads its firmware by HTTP")
	}
	image, err := readImage(s.options.FilesDir, args["file"].String(), s.client.identity.Platform)
	if err != nil {
		return point.Outcome{}, err
	}
	s.client.expectDisconnect.Store(true)
	_, err = s.call(ctx, codec.OpUpdateFirmware, codec.Block{})
	if point.CodeOf(err) == point.CodeRejected {
		s.client.expectDisconnect.Store(false)
		return point.Outcome{}, err
	}
	// Carry on even without an answer, because the device may be in its updater, where
	// it controls nothing. If it is not, carrying on is harmless.
	defer s.endSession(errUpdating)
	s.disconnect(ctx)
	progress := func(done int) {
		s.host.Event(point.ProgressEvent(point.DeviceActions+"/"+updateFirmware, int64(done), int64(len(image))))
	}
	if err := sendImage(ctx, s.host, image, progress); err != nil {
		return point.Outcome{}, fmt.Errorf("the firmware update failed, and the device may need a reset before it controls again: %w", err)
	}
	return point.Outcome{Value: point.Marshal(updateResult{len(image), fmt.Sprintf("%x", sha256.Sum256(image))})}, nil
}

// disconnect closes the link. It waits at most a second for the device to do so first,
// because not every link shows that the other end has closed.
func (s *session) disconnect(ctx context.Context) {
	select {
	case <-s.client.closed:
	case <-time.After(time.Second):
	case <-ctx.Done():
	}
	_ = s.client.port.Close()
	<-s.client.closed
}

// readImage reads the whole image first, so that nothing can go wrong with the
// file while control is stopped.
func readImage(folder, name, platform string) ([]byte, error) {
	if other := namedPlatform(name); other != "" && other != platform {
		return nil, point.Errorf(point.CodeInvalidValue, "the name of %s says that it is for the platform %s, but the device is %s", typed.Shorten(name), other, platform)
	}
	file, _, err := filesdir.Open(folder, name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	image, err := io.ReadAll(io.LimitReader(file, maxImageBytes+1))
	if err == nil && (len(image) == 0 || len(image) > maxImageBytes) {
		err = fmt.Errorf("%s is empty or larger than the limit of 1 MiB", typed.Shorten(name))
	}
	return image, wire.Invalid(err)
}

// namedPlatform returns the platform in a name such as brewblox-p1.bin, or "".
func namedPlatform(name string) string {
	words := strings.FieldsFunc(strings.ToLower(filepath.Base(name)), func(r rune) bool { return strings.ContainsRune("-_. ", r) })
	for _, platform := range []string{"photon", "p1", "esp32"} {
		if slices.Contains(words, platform) {
			return platform
		}
	}
	return ""
}
