package codec

import (
	"bytes"
	"strings"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
)

// HasHardwareReply reports whether the core's reply to IDENTIFY_HARDWARE is anywhere among the bytes.
func HasHardwareReply(heard []byte) (found bool) {
	for at := bytes.Index(heard, magic); at >= 0 && !found; at = bytes.Index(heard, magic) {
		if size, err := FrameSize(heard[at:]); err == nil && at+size <= len(heard) && size > HeaderSize {
			var reply pb.CoreResponse
			found = proto.Unmarshal(heard[at+HeaderSize:at+size], &reply) == nil &&
				(reply.IdentifyHardware != nil || reply.Status == pb.CoreResponse_NO_HW_INVENTORY)
		}
		heard = heard[at+1:]
	}
	return found
}

// LacksAnswer reports whether a successful reply lacks what the command asked for.
// It looks at the body, because firmware sends a wrong id in replies.
func LacksAnswer(id pb.CoreCommand_Id, reply *pb.CoreResponse) bool {
	return reply.Status == pb.CoreResponse_OK && (id == pb.CoreCommand_IDENTIFY_HARDWARE && reply.IdentifyHardware == nil ||
		id == pb.CoreCommand_IDENTIFY_FIRMWARE && reply.IdentifyFirmware == nil ||
		id == pb.CoreCommand_GET_PERSISTENT_PARAMETER && reply.PersistentParameter == nil ||
		id == pb.CoreCommand_READ_PARTITION_CHUNK && reply.ReadPartitionChunk == nil)
}

// Text returns a device's C string without its padding, and with invalid UTF-8 replaced.
func Text(raw []byte) string {
	text, _, _ := strings.Cut(string(raw), "\x00")
	return strings.ToValidUTF8(text, "\uFFFD")
}
