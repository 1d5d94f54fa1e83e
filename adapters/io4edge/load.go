package io4edge

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"

	"edgebridge/adapters/io4edge/internal/codec/fwpkg"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

const (
	// chunkSize is said to suit every device.
	chunkSize = 1024
	// chunkAttempts is as in the vendor's library. It also bounds how often a load begins again.
	chunkAttempts = 4
	chunkPause    = time.Second
)

// errLoadLost means that the device has forgotten the chunks that it had before a connection dropped.
var errLoadLost = errors.New("the device lost the load when the connection dropped")

// askForChunk repeats a request of a transfer on a new connection until it is answered.
func (c *core) askForChunk(ctx context.Context, timeout time.Duration, command *pb.CoreCommand) (reply *pb.CoreResponse, repeated bool, err error) {
	for attempt := 1; ; attempt++ {
		reply, err = c.askWithin(ctx, timeout, command)
		switch {
		case err == nil || refused(err) || errors.Is(err, errOtherDevice):
			return reply, attempt > 1, err
		case attempt == chunkAttempts:
			return nil, true, fmt.Errorf("%d attempts failed, the last because %w", attempt, err)
		}
		if err := point.Yield(ctx, c.host, chunkPause); err != nil {
			return nil, true, err
		}
	}
}

func (c *core) sendImage(ctx context.Context, firmware fwpkg.Image, result *transfer) (err error) {
	c.loading.Store(true)
	defer c.loading.Store(false)
	defer c.beginTransfer()()
	for range chunkAttempts {
		if err = c.sendChunks(ctx, firmware, result); !errors.Is(err, errLoadLost) {
			break
		}
	}
	return err
}

// sendChunks sends the image from its start. It is not known what a device makes of a chunk
// that it already has, so after it has refused a repeated one, the next shows where it stands.
func (c *core) sendChunks(ctx context.Context, firmware fwpkg.Image, result *transfer) error {
	image, digest, buffer := io.NewSectionReader(firmware, 0, firmware.Size), sha256.New(), make([]byte, chunkSize)
	result.Bytes = 0
	c.host.Event(point.ProgressEvent(loadFirmwarePath, 0, firmware.Size))
	for number, interrupted := uint32(0), false; result.Bytes < firmware.Size; number++ {
		if err := point.Yield(ctx, c.host, 0); err != nil {
			return err
		}
		data := buffer[:min(chunkSize, firmware.Size-result.Bytes)]
		if _, err := io.ReadFull(image, data); err != nil {
			return point.Errorf(point.CodeInvalidValue, "the load was given up after %d bytes, because the file could no longer be read: %v", result.Bytes, err)
		}
		isLast := result.Bytes+int64(len(data)) == firmware.Size
		// A connection that dropped between two chunks may have cost the load too.
		interrupted = interrupted || c.isAbandoned()
		reply, repeated, err := c.askForChunk(ctx, c.slowTimeout(), &pb.CoreCommand{
			Id: pb.CoreCommand_LOAD_FIRMWARE_CHUNK, LoadFirmwareChunk: &pb.FirmwareChunk{ChunkNumber: number, Data: data, IsLastChunk: isLast},
		})
		switch outOfSequence := reply.GetStatus() == pb.CoreResponse_BAD_CHUNK_SEQ; {
		case err == nil, outOfSequence && repeated && !isLast:
		case repeated && isLast && !errors.Is(err, errOtherDevice):
			// It may be restarting with the new firmware, which a new session will show.
			c.driver.loaded = firmware.Manifest
			c.expectRestart()
			return point.Errorf(point.CodeTimeout, "the answer to the last chunk was lost, so the device may have taken the image; see %s/firmware_version once it is back: %v", coreName, err)
		case outOfSequence && interrupted:
			return fmt.Errorf("%w: %w", errLoadLost, err)
		default:
			return fmt.Errorf("the load stopped after %d of %d bytes: %w", result.Bytes, firmware.Size, err)
		}
		interrupted = err != nil
		digest.Write(data)
		result.Bytes, result.Restarting = result.Bytes+int64(len(data)), reply.RestartingNow
		c.host.Event(point.ProgressEvent(loadFirmwarePath, result.Bytes, firmware.Size))
	}
	result.SHA256 = hex.EncodeToString(digest.Sum(nil))
	return nil
}
