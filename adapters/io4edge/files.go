package io4edge

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"

	"edgebridge/adapters/internal/filesdir"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	// chunkSize is said to suit every device.
	chunkSize = 1024
	// partitionsFolder keeps what was read from ever replacing firmware.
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
	unfit := func(err error) (point.Outcome, error) {
		return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "%s was not loaded: %v", typed.Shorten(result.File), err)
	}
	file, size, err := filesdir.Open(c.driver.options.FilesDir, result.File)
	if err != nil {
		return point.Outcome{}, err
	}
	defer file.Close()
	firmware, err := openImage(result.File, io.NewSectionReader(file, 0, size))
	if err != nil {
		return unfit(err)
	}
	if m := firmware.manifest; m != nil {
		if err := m.suits(c.hardware); err != nil {
			return unfit(err)
		}
		result.Skipped = m.isRunning(c.firmware) && !args["force"].Bool()
	}
	if !result.Skipped {
		if err := c.sendImage(ctx, firmware, &result); err != nil {
			return point.Outcome{}, err
		}
		c.driver.loaded = firmware.manifest
	}
	return point.Outcome{Value: point.Marshal(result)}, nil
}

// sendImage never repeats a chunk: it is not known what a device makes of one that it already has.
func (c *core) sendImage(ctx context.Context, firmware image, result *transfer) error {
	digest, buffer := sha256.New(), make([]byte, chunkSize)
	c.host.Event(point.ProgressEvent(loadFirmwarePath, 0, firmware.size))
	for number := uint32(0); result.Bytes < firmware.size; number++ {
		data := buffer[:min(chunkSize, firmware.size-result.Bytes)]
		if _, err := io.ReadFull(firmware, data); err != nil {
			return point.Errorf(point.CodeInvalidValue, "the load was given up after %d bytes, because the file could no longer be read: %v", result.Bytes, err)
		}
		reply, err := c.askSlow(ctx, &pb.CoreCommand{Id: pb.CoreCommand_LOAD_FIRMWARE_CHUNK, LoadFirmwareChunk: &pb.FirmwareChunk{
			ChunkNumber: number, Data: data, IsLastChunk: result.Bytes+int64(len(data)) == firmware.size,
		}})
		if err != nil {
			return fmt.Errorf("the load stopped after %d of %d bytes: %w", result.Bytes, firmware.size, err)
		}
		digest.Write(data)
		result.Bytes, result.Restarting = result.Bytes+int64(len(data)), reply.RestartingNow
		c.host.Event(point.ProgressEvent(loadFirmwarePath, result.Bytes, firmware.size))
	}
	result.SHA256 = hex.EncodeToString(digest.Sum(nil))
	return nil
}

// checkLoadedFirmware tells of a device that has fallen back to its old firmware.
func (c *core) checkLoadedFirmware() {
	if m := c.driver.loaded; m != nil && !m.isRunning(c.firmware) {
		message := fmt.Sprintf("the device runs firmware %s, not the %s that was loaded", typed.Shorten(deviceText(c.firmware.Version)), typed.Shorten(m.Version))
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
		return point.Outcome{}, unsaved(err)
	}
	file, err := root.OpenFile(unfinished, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return point.Outcome{}, unsaved(err)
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
		return point.Outcome{}, unsaved(err)
	}
	return point.Outcome{Value: point.Marshal(result)}, nil
}

func unsaved(err error) error {
	return point.Errorf(point.CodeUnsupported, "the partition cannot be saved in options.files_dir: %v", err)
}

func (c *core) copyPartition(ctx context.Context, name string, file io.Writer, result *transfer) error {
	digest := sha256.New()
	for {
		reply, err := c.ask(ctx, &pb.CoreCommand{Id: pb.CoreCommand_READ_PARTITION_CHUNK, ReadPartitionChunk: &pb.PartitionChunk{PartName: []byte(name), Offset: uint32(result.Bytes)}})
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
		case result.Bytes+int64(len(chunk.Data)) > maxFile:
			return point.Errorf(point.CodeRejected, "the partition is larger than the limit of %d MiB", maxFile>>20)
		default:
			if _, err := io.MultiWriter(file, digest).Write(chunk.Data); err != nil {
				return unsaved(err)
			}
			result.Bytes += int64(len(chunk.Data))
			c.host.Event(point.ProgressEvent(readPartitionPath, result.Bytes, 0)) // the size is unknown until the end
		}
	}
}
