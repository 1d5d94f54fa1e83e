package simulator

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"strconv"
	"time"

	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/wake"
)

const flashSize = 16 << 20

// core is what outlasts a restart.
type core struct {
	hardware             *pb.Hardware
	version, resetReason string
	parameters           map[string]string
	partitions           map[string][]byte
	reads                int
	incoming             []byte
	nextChunk            uint32
}

func newCore() core {
	return core{
		hardware:   &pb.Hardware{RootArticle: []byte("S101-IOU01"), MajorVersion: 1, SerialNumber: []byte("simulated-0001")},
		version:    "1.0.0",
		parameters: map[string]string{"device-id": "io", "wifi-ssid": "", "wifi-pw": "", "can-config": ""},
		partitions: map[string][]byte{"coredump": []byte("no crash so far"), "app": nil},
	}
}

func (d *Device) serveCore(ctx context.Context, conn io.ReadWriteCloser) {
	defer d.closeAtRestart(conn)()
	for from := bufio.NewReader(conn); ; {
		var command pb.CoreCommand
		if receive(from, &command) != nil {
			return
		}
		reply, mishap := d.runWithHabits(&command)
		var err error
		switch mishap {
		case NoMishap, Refused:
			err = send(conn, reply)
		case RequestLost, ReplyLost, LoadLost:
			err = cmp.Or(conn.Close(), io.ErrClosedPipe)
		case Unanswered:
		}
		if reply.RestartingNow {
			_ = wake.Pause(ctx, 300*time.Millisecond) // unplugging restarts it too
			d.Restart()
		}
		if err != nil {
			return
		}
	}
}

func (d *Device) runCore(command *pb.CoreCommand, reply *pb.CoreResponse) pb.CoreResponse_Status {
	switch command.Id {
	case pb.CoreCommand_IDENTIFY_HARDWARE:
		reply.IdentifyHardware = d.hardware
	case pb.CoreCommand_IDENTIFY_FIRMWARE:
		reply.IdentifyFirmware = &pb.Firmware{Name: []byte("iou01-simulated"), Version: []byte(d.version)}
	case pb.CoreCommand_GET_RESET_REASON:
		reply.ResetReason = &pb.ResetReason{Reason: []byte(d.resetReason)}
	case pb.CoreCommand_RESTART:
		d.changes++
		reply.RestartingNow = true
	case pb.CoreCommand_PROGRAM_HARDWARE_IDENTIFICATION:
		d.changes++
		identity := command.ProgramHardwareIdentification
		d.hardware = &pb.Hardware{RootArticle: []byte(identity.GetRootArticle()), MajorVersion: identity.GetMajorVersion(), SerialNumber: []byte(identity.GetSerialNumber())}
	case pb.CoreCommand_GET_PERSISTENT_PARAMETER:
		reply.Id = 0 // as real firmware gets it wrong
		return d.getParameter(command.GetPersistentParameter.GetName(), reply)
	case pb.CoreCommand_SET_PERSISTENT_PARAMETER:
		reply.Id = 0
		parameter := command.SetPersistentParameter
		if _, known := d.parameters[parameter.GetName()]; !known {
			return pb.CoreResponse_ILLEGAL_PARAMETER
		}
		d.changes++
		d.parameters[parameter.Name] = parameter.Value
	case pb.CoreCommand_READ_PARTITION_CHUNK:
		asked := command.ReadPartitionChunk
		content, known := d.partitions[string(asked.GetPartName())]
		if !known {
			return pb.CoreResponse_ILLEGAL_PARAMETER
		}
		content = content[min(uint64(asked.Offset), uint64(len(content))):]
		reply.ReadPartitionChunk = &pb.PartitionChunk{PartName: asked.PartName, Offset: asked.Offset, Data: content[:min(len(content), 2000)]}
	case pb.CoreCommand_LOAD_FIRMWARE_CHUNK:
		return d.takeChunk(command.LoadFirmwareChunk, reply)
	default:
		return pb.CoreResponse_UNKNOWN_COMMAND
	}
	return pb.CoreResponse_OK
}

func (d *Device) getParameter(name string, reply *pb.CoreResponse) pb.CoreResponse_Status {
	value, known := d.parameters[name]
	switch {
	case name == "read-count": // an invention, so that tests can account for every reading
		d.reads++
		value = strconv.Itoa(d.reads)
	case name == "wifi-pw":
		return pb.CoreResponse_PROGRAMMING_ERROR
	case !known:
		return pb.CoreResponse_ILLEGAL_PARAMETER
	}
	reply.PersistentParameter = &pb.Text{Value: []byte(value)}
	return pb.CoreResponse_OK
}

// takeChunk keeps a whole image as the partition "app", and makes its version of its hash.
func (d *Device) takeChunk(chunk *pb.FirmwareChunk, reply *pb.CoreResponse) pb.CoreResponse_Status {
	if chunk.GetChunkNumber() == 0 {
		d.incoming, d.nextChunk = nil, 0
	}
	switch size := len(chunk.GetData()); {
	case d.habits.TakesRepeatedChunk && chunk.GetChunkNumber()+1 == d.nextChunk:
		return pb.CoreResponse_OK
	case chunk.GetChunkNumber() != d.nextChunk:
		return pb.CoreResponse_BAD_CHUNK_SEQ
	case size == 0 || size > 1024 || len(d.incoming) > flashSize:
		return pb.CoreResponse_BAD_CHUNK_SIZE
	}
	d.changes++
	d.incoming, d.nextChunk = append(d.incoming, chunk.Data...), d.nextChunk+1
	if chunk.IsLastChunk {
		d.version, reply.RestartingNow = fmt.Sprintf("%x", sha256.Sum256(d.incoming))[:12], true
		d.partitions["app"], d.incoming = d.incoming, nil
	}
	return pb.CoreResponse_OK
}
