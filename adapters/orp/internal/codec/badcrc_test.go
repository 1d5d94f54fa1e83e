package codec

import (
	"testing"

	"edgebridge/internal/testkit"
)

// The CRCs are the published check values of each algorithm.
func TestTheMistakeBehindACRCIsNamed(t *testing.T) {
	for received, want := range map[uint16]string{
		0xb129: "low byte first", 0x31c3: "XMODEM", 0x906e: "X.25", 0x6e90: "X.25", 0x374b: "Modbus", 0x3031: "no CRC", 0x0001: "check baud",
	} {
		testkit.Contains(t, BadCRC{Packet: []byte("123456789"), Received: received, Expected: 0x29b1}.Mistake(), want)
	}
	packet := []byte("PS01Pa,D~")
	testkit.Contains(t, BadCRC{Packet: packet, Received: checksum([]byte("PS01Pa,D}^")), Expected: checksum(packet)}.Mistake(), "after escaping")
}
