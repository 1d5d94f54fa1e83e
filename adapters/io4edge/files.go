package io4edge

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"edgebridge/adapters/internal/filesdir"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/codec/fwpkg"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	// partitionsFolder is a folder of its own, so that a saved partition never replaces a firmware file.
	partitionsFolder = "partitions"

	loadFirmwarePath  = coreName + "/load_firmware"
	readPartitionPath = coreName + "/read_partition"
)

var partitionName = regexp.MustCompile(`^\w[\w.-]{0,63}$`)

// transfer is the result of both file actions.
type transfer struct {
	File   string `json:"file"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256,omitempty"`
	// Skipped means that the device already runs the package.
	Skipped    bool `json:"skipped,omitempty"`
	Restarting bool `json:"restarting,omitempty"`
}

func (c *core) addFileActions() {
	c.controls = append(c.controls,
		control{call: c.loadFirmware, Point: coreAction("load_firmware", "Load firmware",
			point.Arg{Name: "file", Type: point.TypeString}, point.Arg{Name: "force", Type: point.TypeBool, Optional: true})},
		control{call: c.readPartition, Point: coreAction("read_partition", "Read a partition", point.Arg{Name: "name", Type: point.TypeString})})
}

func (c *core) loadFirmware(ctx context.Context, args point.Args) (point.Outcome, error) {
	result := transfer{File: args["file"].String()}
	refuse := func(err error) (point.Outcome, error) {
		return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "%s was not loaded: %v", typed.Shorten(result.File), err)
	}
	file, size, err := filesdir.Open(c.driver.options.FilesDir, result.File)
	if err != nil {
		return point.Outcome{}, err
	}
	defer file.Close()
	firmware, err := fwpkg.Open(result.File, io.NewSectionReader(file, 0, size), typed.Shorten)
	if err != nil {
		return refuse(err)
	}
	if m := firmware.Manifest; m != nil {
		if err := checkHardware(m, c.hardware.Load()); err != nil {
			return refuse(err)
		}
		result.Skipped = isRunning(m, c.firmware) && !args["force"].Bool()
	}
	if !result.Skipped {
		if err := c.sendImage(ctx, firmware, &result); err != nil {
			return point.Outcome{}, err
		}
		c.driver.loaded = firmware.Manifest
	}
	return point.Outcome{Value: point.Marshal(result)}, nil
}

// checkLoadedFirmware reports a device that has fallen back to its old firmware.
func (c *core) checkLoadedFirmware() {
	if m := c.driver.loaded; m != nil && !isRunning(m, c.firmware) {
		message := fmt.Sprintf("the device runs firmware %s, not the %s that was loaded", typed.Shorten(codec.Text(c.firmware.Version)), typed.Shorten(m.Version))
		c.host.Logger().Error(message)
		c.host.Event(point.LogEvent("error", message))
	}
	c.driver.loaded = nil
}

// readPartition saves to a file and publishes none of it, because flash holds the device's passwords.
func (c *core) readPartition(ctx context.Context, args point.Args) (point.Outcome, error) {
	name := args["name"].String()
	if !partitionName.MatchString(name) {
		return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "%s is not a partition's name, such as coredump", typed.Shorten(name))
	}
	root, err := filesdir.Root(c.driver.options.FilesDir)
	if err != nil {
		return point.Outcome{}, err
	}
	defer root.Close()
	result := transfer{File: filepath.Join(partitionsFolder, c.host.Settings().Name+"-"+name+".bin")}
	unfinished := result.File + ".part"
	if err := root.MkdirAll(partitionsFolder, 0o700); err != nil {
		return point.Outcome{}, saveFailure(err)
	}
	file, err := root.OpenFile(unfinished, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return point.Outcome{}, saveFailure(err)
	}
	defer func() { _ = root.Remove(unfinished) }() // gone already if all went well
	defer file.Close()
	if err := c.copyPartition(ctx, name, file, &result); err != nil {
		return point.Outcome{}, err
	}
	if err = file.Sync(); err == nil {
		err = root.Rename(unfinished, result.File)
	}
	if err != nil {
		return point.Outcome{}, saveFailure(err)
	}
	return point.Outcome{Value: point.Marshal(result)}, nil
}

func saveFailure(err error) error {
	return point.Errorf(point.CodeUnsupported, "the partition cannot be saved in options.files_dir: %v", err)
}

func (c *core) copyPartition(ctx context.Context, name string, file io.Writer, result *transfer) error {
	defer c.beginTransfer()()
	digest := sha256.New()
	for {
		if err := point.Yield(ctx, c.host, 0); err != nil {
			return err
		}
		reply, _, err := c.askForChunk(ctx, c.host.Settings().Timeout, &pb.CoreCommand{Id: pb.CoreCommand_READ_PARTITION_CHUNK, ReadPartitionChunk: &pb.PartitionChunk{PartName: []byte(name), Offset: uint32(result.Bytes)}})
		if err != nil {
			return fmt.Errorf("the partition %s could not be read at byte %d: %w", name, result.Bytes, err)
		}
		switch chunk := reply.ReadPartitionChunk; {
		case len(chunk.Data) == 0:
			result.SHA256 = hex.EncodeToString(digest.Sum(nil))
			c.host.Event(point.ProgressEvent(readPartitionPath, result.Bytes, result.Bytes))
			return nil
		case int64(chunk.Offset) != result.Bytes:
			return point.Errorf(point.CodeRejected, "the device sent the bytes from %d when asked for those from %d", chunk.Offset, result.Bytes)
		case result.Bytes+int64(len(chunk.Data)) > fwpkg.MaxBytes:
			return point.Errorf(point.CodeRejected, "the partition is larger than the limit of %d MiB", fwpkg.MaxBytes>>20)
		default:
			if _, err := io.MultiWriter(file, digest).Write(chunk.Data); err != nil {
				return saveFailure(err)
			}
			result.Bytes += int64(len(chunk.Data))
			c.host.Event(point.ProgressEvent(readPartitionPath, result.Bytes, 0)) // the size is unknown until the end
		}
	}
}

// checkHardware says why a package does not suit the device, if it does not.
func checkHardware(m *fwpkg.Manifest, hardware *pb.Hardware) error {
	article := codec.Text(hardware.GetRootArticle())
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

func isRunning(m *fwpkg.Manifest, firmware *pb.Firmware) bool {
	return strings.EqualFold(m.Name, codec.Text(firmware.Name)) && m.Version == codec.Text(firmware.Version)
}
