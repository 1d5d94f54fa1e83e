package simulator

import (
	"bufio"
	"bytes"
	"io"
	"strings"
)

func checksum(text string) string {
	crc := 0xffff
	for _, b := range []byte(text) {
		crc ^= int(b) << 8
		for range 8 {
			if crc <<= 1; crc&0x10000 != 0 {
				crc ^= 0x11021
			}
		}
	}
	return string([]byte{byte(crc >> 8), byte(crc)})
}

// Encode frames a packet as an asset does: in HDLC, or as an AT command.
func Encode(packet string, at bool) string {
	if at {
		return `AT+ORP="` + strings.ReplaceAll(packet, `"`, `\x22`) + "\"\r"
	}
	return flagged(packet + checksum(packet))
}

// EncodeLowByteFirst frames a packet as an asset does whose author believed a comment in the vendor's C code.
func EncodeLowByteFirst(packet string) string {
	crc := checksum(packet)
	return flagged(packet + crc[1:] + crc[:1])
}

func flagged(frame string) string {
	return "~" + strings.ReplaceAll(strings.ReplaceAll(frame, "}", "}]"), "~", "}^") + "~"
}

// decode returns the packet in what came between two flags or line ends.
func decode(piece string, at bool) (packet string, ok bool) {
	if at {
		packet, ok = strings.CutPrefix(strings.TrimSuffix(piece, "\r"), "+ORP: ")
		return packet, ok && len(packet) >= 4
	}
	frame := strings.ReplaceAll(strings.ReplaceAll(piece, "}^", "~"), "}]", "}")
	if len(frame) < 6 {
		return "", false
	}
	packet = frame[:len(frame)-2]
	return packet, packet+checksum(packet) == frame
}

// Read passes each packet in the gateway's stream to take, until the stream ends.
func Read(stream io.Reader, at bool, take func(packet string)) {
	boundary := byte('~')
	if at {
		boundary = '\n'
	}
	pieces := bufio.NewScanner(stream)
	pieces.Buffer(nil, 128<<10)
	pieces.Split(func(data []byte, _ bool) (int, []byte, error) {
		if end := bytes.IndexByte(data, boundary); end >= 0 {
			return end + 1, data[:end], nil
		}
		return 0, nil, nil
	})
	for pieces.Scan() {
		if packet, ok := decode(pieces.Text(), at); ok {
			take(packet)
		}
	}
}

// field returns the text of the field with this letter.
func field(packet, letter string) string {
	fields, data, _ := strings.Cut(","+packet[4:], ",D")
	if letter == "D" {
		return data
	}
	_, text, _ := strings.Cut(fields, ","+letter)
	text, _, _ = strings.Cut(text, ",")
	return text
}
