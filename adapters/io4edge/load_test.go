package io4edge

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/adapters/io4edge/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// mishapsAt makes the mishaps happen in turn to the chunk with this number.
func mishapsAt(number uint32, mishaps ...simulator.Mishap) func(*pb.CoreCommand) simulator.Mishap {
	return func(command *pb.CoreCommand) (next simulator.Mishap) {
		if chunk := command.LoadFirmwareChunk; chunk != nil && chunk.ChunkNumber == number && len(mishaps) > 0 {
			next, mishaps = mishaps[0], mishaps[1:]
		}
		return next
	}
}

// numberedImage has four chunks that all differ.
func numberedImage() (image string) {
	for i := range 4 {
		image += strings.Repeat(fmt.Sprint(i), chunkSize)
	}
	return image
}

func TestALoadOutlastsDroppedConnections(t *testing.T) {
	const lostRequest, lostReply = simulator.RequestLost, simulator.ReplyLost
	for name, habits := range map[string]simulator.Habits{
		"a request, three times":     {Core: mishapsAt(1, lostRequest, simulator.Unanswered, lostRequest)},
		"a reply, repeat refused":    {Core: mishapsAt(1, lostReply)},
		"a reply, repeat taken":      {Core: mishapsAt(1, lostReply), TakesRepeatedChunk: true},
		"the first reply":            {Core: mishapsAt(0, lostReply)},
		"the last request":           {Core: mishapsAt(3, lostRequest)},
		"the load is lost":           {Core: mishapsAt(1, simulator.LoadLost)},
		"the load, just before last": {Core: mishapsAt(2, simulator.LoadLost)},
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b, _ := startWithFiles(t, map[string]string{"fw.bin": numberedImage()})
			b.module.Misbehave(habits)
			hash := fmt.Sprintf("%x", sha256.Sum256([]byte(numberedImage())))
			b.Call(loadFirmwarePath, "fw.bin").Is(fmt.Sprintf(`{"file":"fw.bin","bytes":4096,"sha256":%q,"restarting":true}`, hash))
			b.WaitValue("core/firmware_version", `"`+hash[:12]+`"`)
		}))
	}
}

func TestALoadGivesUp(t *testing.T) {
	for want, c := range map[string]struct {
		mishaps func(*pb.CoreCommand) simulator.Mishap
		code    point.Code
	}{
		"stopped after 1024 of 4096 bytes: 4 attempts": {mishapsAt(1, slices.Repeat([]simulator.Mishap{simulator.RequestLost}, 4)...), point.CodeTimeout},
		"INTERNAL_ERROR":           {mishapsAt(1, simulator.Refused), point.CodeRejected},
		"BAD_CHUNK_SEQ":            {mishapsAt(1, slices.Repeat([]simulator.Mishap{simulator.LoadLost, simulator.NoMishap}, 4)...), point.CodeRejected},
		"may have taken the image": {mishapsAt(3, simulator.ReplyLost), point.CodeTimeout},
	} {
		t.Run(want, onFakeClock(func(t *testing.T) {
			b, _ := startWithFiles(t, map[string]string{"fw.bin": numberedImage()})
			b.module.Misbehave(simulator.Habits{Core: c.mishaps})
			b.Call(loadFirmwarePath, "fw.bin").Fails(c.code, want)
			<-time.After(10 * time.Second)
			version := b.WaitOnline().Get("core/firmware_version").OK().Value.String()
			testkit.Equal(t, "the old firmware runs", version == "1.0.0", !strings.Contains(want, "taken"))
		}))
	}
}

func TestALoadDoesNotGoOnWithAnotherDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, _ := startWithFiles(t, map[string]string{"fw.bin": numberedImage()})
		other := simulator.New()
		other.SetSerialNumber("other-2")
		device := other.Ports()
		b.socket.Store(bridgetest.NewSocket(t, device))
		b.module.Misbehave(simulator.Habits{Core: mishapsAt(0, simulator.RequestLost)})
		b.Call(loadFirmwarePath, "fw.bin").Fails(point.CodeTimeout)
		testkit.Equal(t, "changes", device.Changes(), 0)
	})
}

func TestAPartitionReadOutlastsADroppedConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, _ := startWithFiles(t, nil)
		dropped := false
		b.module.Misbehave(simulator.Habits{Core: func(command *pb.CoreCommand) simulator.Mishap {
			if dropped || command.ReadPartitionChunk == nil {
				return simulator.NoMishap
			}
			dropped = true
			return simulator.ReplyLost
		}})
		testkit.Contains(t, b.Call(readPartitionPath, "coredump").OK().Value.String(), `"bytes":15`)
	})
}
